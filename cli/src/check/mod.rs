//! Runs a scenario on the model and the machine, and judges the results.

pub mod coverage;
mod findings;
pub mod junit;
pub mod suite;

use std::time::{Duration, Instant};

use tabique_abi::bundle::{Direction, Script};
use tabique_abi::ending::Verdict;
use tabique_abi::step::Outcome;

use crate::scenario::Scenario;
use crate::scenario::model::Model;
use crate::scenario::session::{self, Heard, Session, Setup, Trace};
use crate::{Error, Result, Status, report};

/// What performs a scenario.
#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq)]
pub enum On {
    Model,
    Machine,
    Both,
}

/// How one scenario went.
#[derive(Debug)]
pub struct Report {
    pub status: Status,
    /// The model's outcomes, if it was asked.
    pub model: Option<Vec<Outcome>>,
    pub machine: Option<Run>,
    /// What went wrong, in lines that are ready to print.
    pub findings: Vec<String>,
    /// The index of the first line that failed, or that the machine never finished.
    pub first_failure: Option<usize>,
    pub time: Duration,
}

/// What the machine did with a scenario.
#[derive(Debug)]
pub struct Run {
    /// Fewer than the lines, if it ended early.
    pub outcomes: Vec<Outcome>,
    pub end: Result<Verdict>,
    pub complaints: Vec<String>,
}

impl Report {
    /// The machine's outcomes if it ran, else the model's.
    pub fn outcomes(&self) -> &[Outcome] {
        self.machine.as_ref().map(|run| &run.outcomes).or(self.model.as_ref()).map_or(&[], |it| it)
    }

    /// How many lines the release build left out.
    pub fn skipped(&self) -> usize {
        self.outcomes().iter().filter(|outcome| **outcome == Outcome::Skipped).count()
    }

    /// Whether the audit stopped the machine.
    pub fn is_violation(&self) -> bool {
        self.machine.as_ref().is_some_and(|run| run.end == Ok(Verdict::Violation))
    }
}

/// Checks `scenario`. An error is one that ends the command: bad input, no QEMU, or a signal.
pub fn check(scenario: &Scenario, on: On, setup: &Setup, trace: Trace) -> Result<Report> {
    let start = Instant::now();
    // Even when only the machine is judged, the model finds the lines that would harm a runner.
    let model = Model::run(scenario, setup.options.switch, &setup.runner)?;
    let model = (on != On::Machine).then_some(model);
    let machine = (on != On::Model).then(|| run(scenario, setup, trace)).transpose()?;

    let (findings, first_failure) = findings::list(scenario, model.as_deref(), machine.as_ref());
    let status = match machine.as_ref().map(|run| &run.end) {
        Some(Err(error)) => error.status,
        // That a faulty hypervisor loses count of its frames is one more symptom.
        Some(Ok(Verdict::Finished { .. })) if setup.settings.bug.is_some() => Status::Success,
        Some(Ok(verdict)) => report::status(*verdict),
        None => Status::Success,
    };
    let status = if findings.is_empty() { status } else { status.max(Status::Failed) };
    Ok(Report { status, model, machine, findings, first_failure, time: start.elapsed() })
}

fn run(scenario: &Scenario, setup: &Setup, mut trace: Trace) -> Result<Run> {
    let script = Script::encode(scenario.lines.iter().map(|line| line.step));
    let direction = Direction::Script(Script(&script));
    let mut session =
        Session::start(setup, scenario, direction, trace.as_deref_mut()).map_err(|error| {
            Error { message: format!("cannot run {}: {}", scenario.file, error.message), ..error }
        })?;
    let mut outcomes = Vec::new();
    let end = loop {
        match session.hear(trace.as_deref_mut()) {
            Ok(Heard::Outcome(outcome)) => {
                let Some(line) = scenario.lines.get(outcomes.len()) else {
                    let problem = "the machine answered more lines than there are";
                    break Err(Error::new(Status::Violation, problem));
                };
                session::mark(trace.as_deref_mut(), scenario, line, outcome)?;
                outcomes.push(outcome);
            }
            Ok(Heard::Done(verdict)) => break Ok(verdict),
            Ok(_) => {}
            Err(error) if matches!(error.status, Status::TimedOut | Status::Violation) => {
                break Err(error);
            }
            Err(error) => return Err(error),
        }
    };
    Ok(Run { outcomes, end, complaints: session.complaints })
}
