//! Cuts a failing scenario down, running each candidate on the machine.

use tabique_abi::GuestId;
use tabique_abi::step::{Move, Operation, Outcome, Step};

use crate::check::{On, Report, check};
use crate::scenario::model::Model;
use crate::scenario::session::Setup;
use crate::scenario::{Line, Scenario, actor, with_actor};
use crate::{Result, Status};

/// Each try costs a boot.
const MAX_TRIES: usize = 600;

/// A scenario that fails, and how.
pub struct Failure {
    pub scenario: Scenario,
    pub report: Report,
    pub setup: Setup,
}

/// Removes lines and guests for as long as the rest fails in the same way.
pub fn shrink(failure: Failure, file: &str) -> Result<Failure> {
    let mut shrinker = Shrinker { best: failure, file, tries: 0 };
    // A machine that hangs would make every try wait.
    if first_status(&shrinker.best.report) == Status::TimedOut {
        shrinker.tries = MAX_TRIES;
    }
    shrinker.keep(|_, _| true)?;

    // Most of a random scenario goes in a few tries: what changes nothing, and the bystanders.
    let last = shrinker.length().saturating_sub(1);
    shrinker.keep(|at, line| at >= last || !matches!(line.expected, Some(Outcome::Refused(_))))?;
    let last = shrinker.length().saturating_sub(1);
    shrinker.keep(|at, line| at >= last || line.step.operation != Operation::Read)?;
    shrinker.keep(|_, line| !line.step.operation.is_hyper())?;
    shrinker.keep(|_, line| Move::of(line.step).is_none())?;
    for guest in (0..shrinker.best.scenario.guests.len()).rev() {
        shrinker.keep(|_, line| usize::from(actor(line.step)) != guest)?;
    }

    let mut size = shrinker.length().div_ceil(2).max(1);
    loop {
        let before = shrinker.length();
        for start in (0..before).step_by(size).rev() {
            shrinker.keep(|at, _| !(start..start + size).contains(&at))?;
        }
        match size {
            2.. => size = size.div_ceil(2),
            _ if shrinker.length() < before => {}
            _ => break,
        }
    }
    // Lines that only undo one another go in pairs, or not at all.
    for second in (1..shrinker.length().min(16)).rev() {
        for first in 0..second {
            let lines = &shrinker.best.scenario.lines;
            let target = |at: usize| lines.get(at).map(|line| line.step.arguments[0]);
            if target(first) == target(second) {
                shrinker.keep(|at, _| at != first && at != second)?;
            }
        }
    }
    Ok(shrinker.best)
}

/// The status of the first thing that went wrong. A wrong result may lead to a crash much later.
fn first_status(report: &Report) -> Status {
    let is_wrong_result = report.first_failure.is_some_and(|index| index < report.outcomes().len());
    if is_wrong_result { Status::Failed } else { report.status }
}

struct Shrinker<'a> {
    best: Failure,
    file: &'a str,
    tries: usize,
}

impl Shrinker<'_> {
    /// How many lines it takes to reach the failure.
    fn length(&self) -> usize {
        self.best.report.first_failure.map_or(self.best.scenario.lines.len(), |index| index + 1)
    }

    /// Tries the lines up to the failure that are `wanted`.
    fn keep(&mut self, wanted: impl Fn(usize, &Line) -> bool) -> Result<()> {
        let lines = self.best.scenario.lines[..self.length()].iter().enumerate();
        let steps: Vec<Step> =
            lines.filter(|(at, line)| wanted(*at, line)).map(|(_, line)| line.step).collect();
        let is_the_same = steps.len() == self.best.scenario.lines.len() && self.tries > 0;
        if steps.is_empty() || is_the_same || self.tries >= MAX_TRIES {
            return Ok(());
        }
        self.tries += 1;
        let scenario = self.scenario(steps)?;
        let report = check(&scenario, On::Both, &self.best.setup, None)?;
        if first_status(&report) == first_status(&self.best.report) {
            (self.best.scenario, self.best.report) = (scenario, report);
        }
        Ok(())
    }

    /// `steps`, with the guests that have any, and with what the model expects of them now.
    fn scenario(&self, steps: Vec<Step>) -> Result<Scenario> {
        let mut acting: Vec<GuestId> = steps.iter().map(|step| actor(*step)).collect();
        acting.sort_unstable();
        acting.dedup();
        let guests = acting.iter().map(|id| self.best.scenario.guests[usize::from(*id)].clone());
        let mut scenario =
            Scenario { file: self.file.into(), guests: guests.collect(), lines: Vec::new() };
        let setup = &self.best.setup;
        let mut model = Model::new(&scenario.guests, setup.settings.cpus.unwrap_or(1), setup)?;
        for step in steps {
            let guest = if step.operation.is_hyper() {
                scenario.acted_last()
            } else {
                acting.partition_point(|id| *id < actor(step)) as GuestId
            };
            let step = with_actor(step, guest);
            scenario.push(step, model.perform(step)?);
        }
        Ok(scenario)
    }
}
