//! The properties, and what the failure of one looks like.

use std::fmt;

use tabique_model::{Action, GuestId};

use crate::Configuration;
use crate::system::Answer;

/// What must hold of every step. `docs/model.md` states each, and `check` checks it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Property {
    Invariance,
    ReadIsolation,
    WriteIsolation,
    StepConsistency,
    LocalPreservation,
    NonInterference,
    Availability,
    Transparency,
}

impl Property {
    /// All eight.
    pub const ALL: &[Self] = &[
        Self::Invariance,
        Self::ReadIsolation,
        Self::WriteIsolation,
        Self::StepConsistency,
        Self::LocalPreservation,
        Self::NonInterference,
        Self::Availability,
        Self::Transparency,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Invariance => "invariance",
            Self::ReadIsolation => "read-isolation",
            Self::WriteIsolation => "write-isolation",
            Self::StepConsistency => "step-consistency",
            Self::LocalPreservation => "local-preservation",
            Self::NonInterference => "non-interference",
            Self::Availability => "availability",
            Self::Transparency => "transparency",
        }
    }
}

/// Steps from the first state: who was active, the action, and its result.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run(pub Vec<(Option<GuestId>, Action, Answer)>);

/// A run whose last step breaks a property.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Counterexample {
    pub configuration: Configuration,
    pub property: Property,
    /// What is wrong with the last step, in words.
    pub detail: String,
    pub run: Run,
    /// For step consistency, the run to compare with. It is no longer than `run`.
    pub other_run: Option<Run>,
}

/// A result, in the words of a scenario.
pub(crate) fn describe(result: Answer) -> String {
    match result {
        Ok(None) => "ok".into(),
        Ok(Some(value)) => value.to_string(),
        Err(error) => error.to_string(),
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (number, &(active, action, result)) in (1..).zip(&self.0) {
            let active = active.map_or("nobody".into(), |os| format!("guest {os}"));
            let result = if result == Ok(None) {
                String::new()
            } else {
                format!(" => {}", describe(result))
            };
            writeln!(f, "{number:4}  {active:7}  {action}{result}")?;
        }
        Ok(())
    }
}

impl fmt::Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { configuration, property, detail, run, other_run } = self;
        writeln!(f, "{} fails for {configuration}. A shortest counterexample:\n", property.name())?;
        writeln!(f, "step  active   action\n{run}")?;
        if let Some(other_run) = other_run {
            writeln!(f, "The run to compare with:\n\n{other_run}")?;
        }
        write!(f, "At step {}: {detail}.", run.0.len())
    }
}
