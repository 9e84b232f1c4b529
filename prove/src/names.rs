//! What a user can choose: theorems, variants, actions and mistakes.

use std::fmt;

use tabique_explore::{MultiFlaw, Property};
use tabique_model::WritePolicy;

use crate::actions::KINDS;
use crate::symbolic::STEP_SOURCE;

/// What is proved. `docs/proof.md` states each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Theorem {
    /// Whatever `Boot` makes is valid.
    FirstState,
    Property(Property),
    /// Each action can succeed, can give each of its errors, and gives no other.
    Outcomes,
}

impl Theorem {
    /// All ten.
    pub const ALL: &[Self] = &[
        Self::FirstState,
        Self::Property(Property::Invariance),
        Self::Property(Property::ReadIsolation),
        Self::Property(Property::WriteIsolation),
        Self::Property(Property::StepConsistency),
        Self::Property(Property::LocalPreservation),
        Self::Property(Property::NonInterference),
        Self::Property(Property::Availability),
        Self::Property(Property::Transparency),
        Self::Outcomes,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::FirstState => "first-state",
            Self::Property(property) => property.name(),
            Self::Outcomes => "outcomes",
        }
    }

    /// The theorems that its proof uses. Those of single steps speak of valid states, so they
    /// speak of a run only by the first two.
    pub fn premises(self) -> &'static [Self] {
        use Property::*;
        const VALID: [Theorem; 2] = [Theorem::FirstState, Theorem::Property(Invariance)];
        match self {
            Self::FirstState | Self::Property(Invariance) => &[],
            Self::Property(NonInterference) => &[
                VALID[0],
                VALID[1],
                Self::Property(StepConsistency),
                Self::Property(LocalPreservation),
            ],
            _ => &VALID,
        }
    }

    pub(crate) fn has_observer(self) -> bool {
        matches!(self, Self::Property(Property::StepConsistency | Property::LocalPreservation))
    }
}

/// One of the four kinds of cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Variant {
    pub(crate) tagged: bool,
    pub(crate) write_policy: WritePolicy,
}

impl Variant {
    /// All four.
    pub const ALL: &[Self] = &[
        Self { tagged: false, write_policy: WritePolicy::Through },
        Self { tagged: false, write_policy: WritePolicy::Back },
        Self { tagged: true, write_policy: WritePolicy::Through },
        Self { tagged: true, write_policy: WritePolicy::Back },
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match (self.tagged, self.write_policy) {
            (false, WritePolicy::Through) => "vivt-through",
            (false, WritePolicy::Back) => "vivt-back",
            (true, WritePolicy::Through) => "vipt-through",
            (true, WritePolicy::Back) => "vipt-back",
        }
    }
}

/// The names of the 24 actions.
pub fn action_names() -> impl Iterator<Item = &'static str> {
    KINDS.iter().map(|kind| kind.name)
}

/// A line of the model's `step.rs` that only tests a condition, so that it could be deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Condition {
    line: u32,
    function: &'static str,
    text: &'static str,
}

impl Condition {
    /// All of them, in order.
    pub fn all() -> Vec<Self> {
        let mut function = "";
        let conditions =
            (1..).zip(STEP_SOURCE.lines().map(str::trim)).filter_map(|(line, text)| {
                if let Some((_, rest)) = text.split_once("fn ").filter(|_| !text.starts_with("//"))
                {
                    function = rest.split('(').next().unwrap_or(rest);
                }
                let tests = ["require(", "self.is(", "self.not_elsewhere("]
                    .iter()
                    .any(|it| text.starts_with(it));
                (tests && text.ends_with("?;")).then_some(Self { line, function, text })
            });
        conditions.collect()
    }

    /// Its line's number.
    pub fn line(self) -> u32 {
        self.line
    }

    /// The function that has it.
    pub fn function(self) -> &'static str {
        self.function
    }

    /// The line itself.
    pub fn text(self) -> &'static str {
        self.text
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, in {}: {}", self.line, self.function, self.text)
    }
}

/// What to get wrong, to see the proof fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mistake {
    Flaw(MultiFlaw),
    Without(Condition),
}
