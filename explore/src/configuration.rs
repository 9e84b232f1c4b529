//! The mixes of trust and the cache variants.

use std::fmt;

use tabique_model::{Indexing, WritePolicy};

use crate::GUESTS;

/// One mix of trust on one cache variant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Configuration {
    pub trusted: [bool; GUESTS],
    pub indexing: Indexing,
    pub write_policy: WritePolicy,
}

impl Configuration {
    /// Every mix on every variant, roughly from the fewest states to the most.
    pub fn all() -> Vec<Self> {
        let mut all = Vec::new();
        for trusted in [[true, true], [true, false], [false, true], [false, false]] {
            for indexing in [Indexing::Vivt, Indexing::Vipt { ways: 1 }] {
                for write_policy in [WritePolicy::Through, WritePolicy::Back] {
                    all.push(Self { trusted, indexing, write_policy });
                }
            }
        }
        all
    }
}

impl fmt::Display for Configuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second] =
            self.trusted.map(|trusted| if trusted { "trusted" } else { "untrusted" });
        let indexing = if self.indexing == Indexing::Vivt { "VIVT" } else { "VIPT" };
        let policy = if self.write_policy == WritePolicy::Back { "back" } else { "through" };
        f.pad(&format!("{first} + {second}, {indexing} write-{policy}"))
    }
}
