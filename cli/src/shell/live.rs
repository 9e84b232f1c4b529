//! The shell's machine, with the model beside it and the lines that both have done.

use tabique_abi::bundle::Direction;
use tabique_abi::ending::Verdict;
use tabique_abi::step::{Operation, Outcome, Step};
use tabique_abi::stream::{Command, Query};
use tabique_abi::trace::{Action, Event};

use crate::scenario::model::Model;
use crate::scenario::session::{self, Heard, Session, Setup};
use crate::scenario::{Guest, Line, Scenario};
use crate::{Error, Result, Status, report, trace};

pub struct Live {
    /// The guests, and each line so far with its result.
    pub scenario: Scenario,
    pub setup: Setup,
    /// The worst way that a machine has ended.
    pub status: Status,
    trace: Option<trace::Writer>,
    /// None until a line needs them.
    running: Option<(Session, Model)>,
    /// The machine ended by itself. Another would end at the same line.
    has_stopped: bool,
}

/// What the machine said to one command.
#[derive(Default)]
pub struct Reply {
    pub outcome: Option<Outcome>,
    pub actions: Vec<Action>,
    pub answers: Vec<Event>,
    pub complaints: Vec<String>,
    pub verdict: Option<Verdict>,
}

impl Live {
    pub fn new(setup: Setup, trace: Option<trace::Writer>) -> Self {
        let scenario = Scenario { file: "shell".into(), ..Scenario::default() };
        Self { scenario, setup, status: Status::Success, trace, running: None, has_stopped: false }
    }

    /// Adds a guest. Guests start with the machine, so one that is running is replaced.
    pub fn declare(&mut self, guest: Guest) -> Result<()> {
        let was_running = self.running.is_some();
        self.stop()?;
        self.scenario.guests.push(guest);
        if was_running && let Err(error) = self.start() {
            self.scenario.guests.pop();
            return Err(error);
        }
        Ok(())
    }

    /// Does `line` on the machine and on the model, and keeps it. The model has no outcome for a
    /// line that spends the table budget, and no scenario that passes can hold it.
    pub fn perform(&mut self, line: &Line) -> Result<(Reply, Option<Outcome>)> {
        let step = line.step;
        self.start()?.1.permit(step)?;
        let reply = self.exchange(Some(&Command::Step(step)), Some(line));
        let observed = reply.as_ref().ok().and_then(|reply| reply.outcome);
        let (_, model) = self.running.as_mut().expect("it has started");
        let modelled = (!is_past_budget(model, step, observed)).then(|| model.perform(step));
        let modelled = modelled.transpose()?;
        if let Some(modelled) = modelled {
            let observed = observed.filter(|it| !matches!(it, Outcome::Skipped | Outcome::Lost));
            self.scenario.push(step, observed.unwrap_or(modelled));
        }
        Ok((reply?, modelled))
    }

    pub fn ask(&mut self, query: Query) -> Result<Reply> {
        if self.setup.is_release() {
            return Err(Error::input("only the checked build answers questions")
                .cure("start the shell without --release"));
        }
        self.start()?;
        self.exchange(Some(&Command::Query(query)), None)
    }

    /// Lets the guests exit, which gives the last audit its turn.
    pub fn stop(&mut self) -> Result<()> {
        if self.running.is_none() || self.has_stopped {
            return Ok(());
        }
        let mut reply = self.exchange(Some(&Command::Quit), None)?;
        while reply.verdict.is_none() {
            reply = self.exchange(None, None)?;
        }
        reply.complaints.iter().for_each(|complaint| outln!("{complaint}"));
        (self.running, self.has_stopped) = (None, false);
        Ok(())
    }

    /// Boots the machine, unless it runs, and repeats the lines so far.
    fn start(&mut self) -> Result<&mut (Session, Model)> {
        if self.has_stopped {
            return Err(Error::input("the machine has stopped")
                .cure("`save FILE` keeps the lines that led here, and `quit` leaves"));
        }
        if self.running.is_none() {
            let Self { setup, scenario, trace, .. } = self;
            let mut model = Model::new(&scenario.guests, setup.options.switch, &setup.runner)?;
            scenario.lines.iter().try_for_each(|line| model.perform(line.step).map(drop))?;
            let session = Session::start(setup, scenario, Direction::Interactive, trace.as_mut())?;
            self.running = Some((session, model));
            self.replay(None)?;
            self.scenario.lines.clone().iter().try_for_each(|line| self.replay(Some(line)))?;
        }
        Ok(self.running.as_mut().expect("it has started"))
    }

    /// Repeats `line`, or with none waits for the boot.
    fn replay(&mut self, line: Option<&Line>) -> Result<()> {
        let reply = self.exchange(line.map(|line| Command::Step(line.step)).as_ref(), line)?;
        reply.complaints.iter().for_each(|complaint| outln!("{complaint}"));
        reply.verdict.map_or(Ok(()), |_| Err(Error::new(self.status, "the machine has stopped")))
    }

    /// Sends `command`, which does `line`, and listens until the machine is ready or has ended.
    fn exchange(&mut self, command: Option<&Command>, line: Option<&Line>) -> Result<Reply> {
        let (session, _) = self.running.as_mut().expect("it has started");
        if let Some(command) = command {
            session.send(command);
        }
        let mut reply = Reply::default();
        self.has_stopped = true;
        while self.has_stopped && reply.verdict.is_none() {
            let heard = session.hear(self.trace.as_mut());
            match heard.inspect_err(|error| self.status = self.status.max(error.status))? {
                Heard::Outcome(outcome) => {
                    reply.outcome = Some(outcome);
                    if let Some(line) = line {
                        session::mark(self.trace.as_mut(), &self.scenario, line, outcome)?;
                    }
                }
                Heard::Event(Event::Action(action)) => reply.actions.push(action),
                Heard::Event(_) => {}
                Heard::Answer(event) => reply.answers.push(event),
                Heard::Ready => self.has_stopped = false,
                Heard::Done(verdict) => {
                    self.status = self.status.max(report::status(verdict));
                    reply.verdict = Some(verdict);
                }
            }
        }
        reply.complaints = std::mem::take(&mut session.complaints);
        Ok(reply)
    }
}

/// Whether the machine ran out of something other than the guest's quota.
fn is_past_budget(model: &Model, step: Step, observed: Option<Outcome>) -> bool {
    let state = model.state();
    let has_quota =
        state.pinned(step.guest) < state.context().guests[usize::from(step.guest)].quota;
    observed == Some(Outcome::Refused(tabique_abi::Error::OutOfMemory))
        && (step.operation != Operation::Pin || has_quota)
}
