//! The shell's machine, with the model beside it and the lines that both have done.

use tabique_abi::bundle::Direction;
use tabique_abi::ending::Verdict;
use tabique_abi::step::{Move, Operation, Outcome, Step};
use tabique_abi::stream::{Command, Query};
use tabique_abi::trace::{Action, Event};

use crate::check::verdicts::Answers;
use crate::scenario::model::Model;
use crate::scenario::placement::no_such_processor;
use crate::scenario::reason::Ledger;
use crate::scenario::session::{Heard, Session, Setup};
use crate::scenario::{Guest, Line, Scenario};
use crate::{Error, Result, Status, report, trace};

pub struct Live {
    /// The guests, and each line so far with its result.
    pub scenario: Scenario,
    pub setup: Setup,
    /// The worst way that a machine has ended.
    pub status: Status,
    /// The machine's processors.
    pub cpus: u8,
    trace: Option<trace::Writer>,
    ledger: Ledger,
    /// None until a line needs them.
    running: Option<(Session, Model)>,
    /// The machine ended by itself. Another would end at the same line.
    has_stopped: bool,
}

/// What the machine said to one command.
#[derive(Default)]
pub struct Reply {
    pub outcome: Option<Outcome>,
    /// What the model gives. It has nothing for a line that spends the table budget.
    pub modelled: Option<Outcome>,
    /// Which condition refused the line.
    pub reason: Option<String>,
    /// Each with its processor.
    pub actions: Vec<(u8, Action)>,
    pub answers: Vec<(u8, Event)>,
    pub complaints: Vec<String>,
    pub verdict: Option<Verdict>,
}

impl Live {
    pub fn new(setup: Setup, trace: Option<trace::Writer>) -> Self {
        let scenario = Scenario { file: "shell".into(), ..Scenario::default() };
        Self {
            scenario,
            cpus: setup.settings.cpus.unwrap_or(1),
            setup,
            status: Status::Success,
            trace,
            ledger: Ledger::default(),
            running: None,
            has_stopped: false,
        }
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

    /// Gives the machine the processor that `step` names. Says whether that took a restart.
    pub fn provide_for(&mut self, step: Step) -> Result<bool> {
        let Some(Move { processor, .. }) = Move::of(step).filter(|it| it.processor >= self.cpus)
        else {
            return Ok(false);
        };
        if self.setup.settings.cpus.is_some() {
            return Err(no_such_processor(processor, self.cpus));
        }
        self.stop()?;
        let before = std::mem::replace(&mut self.cpus, processor + 1);
        let started = self.start().map(drop);
        started.inspect_err(|_| self.cpus = before)?;
        Ok(!self.scenario.lines.is_empty())
    }

    /// Does `line` on the machine and on the model, and keeps it; unless it spends the table
    /// budget, since no scenario that passes can hold such a line.
    pub fn perform(&mut self, line: &Line) -> Result<Reply> {
        self.start()?.1.permit(line.step)?;
        let reply = self.exchange(Some(&Command::Step(line.step)));
        let observed = reply.as_ref().ok().and_then(|reply| reply.outcome);
        let (modelled, reason) = self.judge(line, observed)?;
        if let Some(modelled) = modelled {
            let observed = observed.filter(|it| !matches!(it, Outcome::Skipped | Outcome::Lost));
            self.scenario.push(line.step, observed.unwrap_or(modelled));
        }
        Ok(Reply { modelled, reason, ..reply? })
    }

    /// Has the model follow the machine, and marks the trace. Gives its outcome, and a refusal's reason.
    fn judge(
        &mut self,
        line: &Line,
        observed: Option<Outcome>,
    ) -> Result<(Option<Outcome>, Option<String>)> {
        let (_, model) = self.running.as_mut().expect("it has started");
        let is_modelled = !is_past_budget(model, line.step, observed);
        let modelled = is_modelled.then(|| model.perform(line.step)).transpose()?;
        let answers = Answers::new(modelled, observed);
        let reason = answers.reason(&mut self.ledger, &self.scenario, line);
        // Nothing may follow the end of a run.
        if let Some(trace) = self.trace.as_mut().filter(|_| !self.has_stopped) {
            trace.mark(answers.marker(&self.scenario, line, reason.clone()))?;
        }
        Ok((modelled, reason))
    }

    pub fn ask(&mut self, query: Query) -> Result<Reply> {
        if self.setup.is_release() {
            return Err(Error::input("only the checked build answers questions")
                .cure("start the shell without --release"));
        }
        self.start()?;
        self.exchange(Some(&Command::Query(query)))
    }

    /// Lets the guests exit, which gives the last audit its turn.
    pub fn stop(&mut self) -> Result<()> {
        if self.running.is_none() || self.has_stopped {
            return Ok(());
        }
        let mut reply = self.exchange(Some(&Command::Quit))?;
        while reply.verdict.is_none() {
            reply = self.exchange(None)?;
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
            let Self { setup, scenario, cpus, trace, .. } = self;
            let model = Model::new(&scenario.guests, *cpus, setup)?;
            let session =
                Session::start(setup, scenario, *cpus, Direction::Interactive, trace.as_mut())?;
            (self.running, self.ledger) = (Some((session, model)), Ledger::default());
            self.replay(None)?;
            for line in self.scenario.lines.clone() {
                let observed = self.replay(Some(line.step))?;
                self.judge(&line, observed)?;
            }
        }
        Ok(self.running.as_mut().expect("it has started"))
    }

    /// Repeats `step`, or with none waits for the boot.
    fn replay(&mut self, step: Option<Step>) -> Result<Option<Outcome>> {
        let reply = self.exchange(step.map(Command::Step).as_ref())?;
        reply.complaints.iter().for_each(|complaint| outln!("{complaint}"));
        match reply.verdict {
            Some(_) => Err(Error::new(self.status, "the machine has stopped")),
            None => Ok(reply.outcome),
        }
    }

    /// Sends `command`, and listens until the machine is ready or has ended.
    fn exchange(&mut self, command: Option<&Command>) -> Result<Reply> {
        let (session, _) = self.running.as_mut().expect("it has started");
        if let Some(command) = command {
            session.send(command);
        }
        let mut reply = Reply::default();
        self.has_stopped = true;
        while self.has_stopped && reply.verdict.is_none() {
            let heard = session.hear(self.trace.as_mut());
            match heard.inspect_err(|error| self.status = self.status.max(error.status))? {
                Heard::Outcome(outcome) => reply.outcome = Some(outcome),
                Heard::Event(Event::Action(action)) => {
                    reply.actions.push((session.processor, action))
                }
                Heard::Event(_) => {}
                Heard::Answer(event) => reply.answers.push((session.processor, event)),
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
        || state.pinned(step.guest) < state.context().guests[usize::from(step.guest)].quota;
    observed == Some(Outcome::Refused(tabique_abi::Error::OutOfMemory))
        && (step.operation != Operation::Pin || has_quota())
}
