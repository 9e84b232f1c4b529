//! The properties, and what the failure of one looks like.

use std::fmt;

use tabique_model::{Action, GuestId, MultiAction, ProcessorId};

use crate::system::Answer;
use crate::{Configuration, Platform};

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

/// One step of a run on any platform.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Turn {
    /// Only if there are several.
    pub processor: Option<ProcessorId>,
    /// Who was active there.
    pub active: Option<GuestId>,
    pub action: MultiAction,
    pub answer: Answer,
}

/// As [`Run`], on any platform.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MultiRun(pub Vec<Turn>);

/// As [`Counterexample`], on any platform.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MultiCounterexample {
    pub platform: Platform,
    pub property: Property,
    pub detail: String,
    pub run: MultiRun,
    pub other_run: Option<MultiRun>,
}

impl MultiCounterexample {
    pub(crate) fn on_one_processor(self) -> Counterexample {
        let Self { platform, property, detail, run, other_run } = self;
        let step = |turn: Turn| {
            (turn.active, turn.action.action().expect("one processor never leaves"), turn.answer)
        };
        let single = |run: MultiRun| Run(run.0.into_iter().map(step).collect());
        let (run, other_run) = (single(run), other_run.map(single));
        Counterexample { configuration: platform.configuration, property, detail, run, other_run }
    }
}

impl From<&Run> for MultiRun {
    fn from(run: &Run) -> Self {
        let turn = |&(active, action, answer): &(_, Action, _)| Turn {
            processor: None,
            active,
            action: action.into(),
            answer,
        };
        Self(run.0.iter().map(turn).collect())
    }
}

/// A result, in the words of a scenario.
pub(crate) fn describe(result: Answer) -> String {
    match result {
        Ok(None) => "ok".into(),
        Ok(Some(value)) => value.to_string(),
        Err(error) => error.to_string(),
    }
}

impl fmt::Display for MultiRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (number, &Turn { processor, active, action, answer }) in (1..).zip(&self.0) {
            let processor = processor.map_or(String::new(), |it| format!("{it:9}  "));
            let active = active.map_or("nobody".into(), |os| format!("guest {os}"));
            let result = if answer == Ok(None) {
                String::new()
            } else {
                format!(" => {}", describe(answer))
            };
            writeln!(f, "{number:4}  {processor}{active:7}  {action}{result}")?;
        }
        Ok(())
    }
}

impl fmt::Display for MultiCounterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { platform, property, detail, run, other_run } = self;
        let processor = if platform.topology.processors() > 1 { "processor  " } else { "" };
        writeln!(f, "{} fails for {platform}. A shortest counterexample:\n", property.name())?;
        writeln!(f, "step  {processor}active   action\n{run}")?;
        if let Some(other_run) = other_run {
            writeln!(f, "The run to compare with:\n\n{other_run}")?;
        }
        write!(f, "At step {}: {detail}.", run.0.len())
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        MultiRun::from(self).fmt(f)
    }
}

impl fmt::Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let found = MultiCounterexample {
            platform: self.configuration.into(),
            property: self.property,
            detail: self.detail.clone(),
            run: (&self.run).into(),
            other_run: self.other_run.as_ref().map(MultiRun::from),
        };
        found.fmt(f)
    }
}
