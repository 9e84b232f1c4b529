//! The mixes of trust, the cache variants, and the processors and policies.

use std::fmt;

use tabique_model::{Indexing, Topology, WritePolicy};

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

/// A configuration on some processors, with a cache policy for each guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Platform {
    pub configuration: Configuration,
    pub topology: Topology,
}

impl Platform {
    /// Every mix on every variant on two processors. Under VIPT each comes three times: with no
    /// flushed guest, with guest 0, and with guest 1.
    pub fn all_on_two_processors() -> Vec<Self> {
        let policies = |configuration: Configuration| {
            let choices = if configuration.indexing == Indexing::Vivt { 1 } else { 3 };
            [None, Some(0), Some(1)].into_iter().take(choices).map(move |flushed| Self {
                configuration,
                topology: Topology::new(2).flushing(flushed),
            })
        };
        Configuration::all().into_iter().flat_map(policies).collect()
    }
}

impl From<Configuration> for Platform {
    fn from(configuration: Configuration) -> Self {
        Self { configuration, topology: Topology::new(1) }
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = self.configuration.to_string();
        for os in (0..).take(GUESTS).filter(|&os| self.topology.flushes(os)) {
            text += &format!(", guest {os} flushed");
        }
        f.pad(&text)
    }
}
