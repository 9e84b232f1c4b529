//! Runs a scenario on the model and the machine, and judges the results.

pub mod cases;
pub mod coverage;
mod findings;
pub mod junit;
pub mod suite;
pub mod verdicts;

use std::time::{Duration, Instant};

use tabique_abi::bundle::{Direction, Script};
use tabique_abi::ending::Verdict;
use tabique_abi::step::Outcome;

use self::verdicts::Answers;
use crate::machine::qemu;
use crate::scenario::model::Model;
use crate::scenario::reason::Ledger;
use crate::scenario::session::{Heard, Session, Setup, Trace};
use crate::scenario::{Line, Scenario};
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
    /// That of a scenario that could not be read, or that no machine could perform.
    pub fn of_error(error: &Error) -> Self {
        Self {
            status: error.status,
            model: None,
            machine: None,
            findings: error.to_string().lines().map(String::from).collect(),
            first_failure: None,
            time: Duration::ZERO,
        }
    }

    /// The machine's outcomes if it ran, else the model's.
    pub fn outcomes(&self) -> &[Outcome] {
        self.machine.as_ref().map(|run| &run.outcomes).or(self.model.as_ref()).map_or(&[], |it| it)
    }

    /// How many lines the release build left out.
    pub fn skipped(&self) -> usize {
        self.outcomes().iter().filter(|outcome| **outcome == Outcome::Skipped).count()
    }

    /// Whether the audit or the witness stopped the machine.
    pub fn is_violation(&self) -> bool {
        self.machine.as_ref().is_some_and(|run| run.end == Ok(Verdict::Violation))
    }
}

/// Checks `scenario`. An error is the scenario's own, as [`admit`] finds, or one of [`perform`]'s.
pub fn check(scenario: &Scenario, on: On, setup: &Setup, trace: Trace) -> Result<Report> {
    perform(admit(scenario, on, setup)?, trace)
}

/// A scenario that is fit to be performed.
pub struct Admitted<'a> {
    scenario: &'a Scenario,
    on: On,
    setup: &'a Setup,
    cpus: u8,
    script: Vec<u8>,
    model: Vec<Outcome>,
    start: Instant,
}

/// Does all that needs no machine. An error here is the fault of this scenario alone.
pub fn admit<'a>(scenario: &'a Scenario, on: On, setup: &'a Setup) -> Result<Admitted<'a>> {
    let start = Instant::now();
    let cpus = scenario.processors(setup.settings.cpus)?;
    // Even when only the machine is judged, the model finds the lines that would harm a runner.
    let model = Model::run(scenario, setup)?;
    let script = Script::encode(scenario.performed(cpus).iter().map(|line| line.step));
    if on != On::Model {
        let manifest = setup.manifest(&scenario.guests, cpus, Direction::Script(Script(&script)));
        qemu::ram(&manifest, manifest.encode().len() as u64, &setup.settings)
            .map_err(|error| cannot_run(scenario, error))?;
    }
    Ok(Admitted { scenario, on, setup, cpus, script, model, start })
}

fn cannot_run(scenario: &Scenario, error: Error) -> Error {
    Error { message: format!("cannot run {}: {}", scenario.file, error.message), ..error }
}

/// Runs the machine, and judges. An error is one that ends the command: no QEMU, or a signal.
pub fn perform(admitted: Admitted, trace: Trace) -> Result<Report> {
    let machine = (admitted.on != On::Model).then(|| run(&admitted, trace)).transpose()?;
    let Admitted { scenario, on, setup, cpus, model, start, .. } = admitted;
    let model = (on != On::Machine).then_some(model);

    let (findings, first_failure) =
        findings::list(scenario, cpus, model.as_deref(), machine.as_ref());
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

fn run(admitted: &Admitted, mut trace: Trace) -> Result<Run> {
    let &Admitted { scenario, on, setup, cpus, .. } = admitted;
    let direction = Direction::Script(Script(&admitted.script));
    let mut session = Session::start(setup, scenario, cpus, direction, trace.as_deref_mut())
        .map_err(|error| cannot_run(scenario, error))?;
    let performed = scenario.performed(cpus);
    let (mut lines, mut outcomes, mut ledger) = (performed.iter(), Vec::new(), Ledger::default());
    let end = loop {
        match session.hear(trace.as_deref_mut()) {
            Ok(Heard::Outcome(outcome)) => {
                let broken = |problem| Err(Error::new(Status::Violation, problem));
                let line = match lines.next() {
                    None => break broken("the machine answered more lines than there are"),
                    Some(line) if !line.is_supplied() => line,
                    Some(_) if outcome == Outcome::Done => continue,
                    Some(_) => break broken("the machine did not move a guest as it was told"),
                };
                if let Some(trace) = &mut trace {
                    let model = (on == On::Both).then(|| admitted.model[outcomes.len()]);
                    let answers = Answers::new(model, Some(outcome));
                    let reason = answers.reason(&mut ledger, scenario, line);
                    let line = Line { expected: line.expected.or(Some(Outcome::Done)), ..*line };
                    trace.mark(answers.marker(scenario, &line, reason))?;
                }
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
