//! Performs a scenario's lines on the model, with the control actions that come between them.

use std::collections::BTreeMap;

use tabique_abi::layout::{BOOT_INFO, FIRST_TABLE, SCRATCH_PAGES};
use tabique_abi::step::{Move, Operation, Outcome, Step};
use tabique_abi::{Error as Refusal, Flags, GuestId, Kind, Ma, PAGE_SIZE, Pa, Switch, Va};
use tabique_model::{
    Action, Activity, Boot, Content, Context, Indexing, Multiprocessor, Request, State, Topology,
};

use super::session::Setup;
use super::{Guest, Scenario};
use crate::image::Image;
use crate::{Error, Result, Status};

const TAGGED_WAYS: usize = 8;
/// The scratch pages come first in the model's memory, and a guest's page follows them.
const SCRATCH: Ma = Ma(0);

/// The model of a machine whose guests are all the `runner`.
pub struct Model {
    state: Multiprocessor,
    /// The processor of each guest's next line.
    places: Vec<u8>,
    image: BTreeMap<Pa, ImagePage>,
}

#[derive(Clone, Copy, Default)]
struct ImagePage {
    first_word: [u8; 8],
    /// The runner keeps its variables or its stack here.
    changes: bool,
}

impl Model {
    /// The machine that `setup` boots for `guests`, with `cpus` processors.
    pub fn new(guests: &[Guest], cpus: u8, setup: &Setup) -> Result<Self> {
        let (policy, runner) = (setup.options.switch, &setup.runner);
        let guest = |it: &Guest| tabique_model::Guest::new(it.kind == Kind::Trusted, it.quota);
        let flushes =
            |id: &GuestId| guests[usize::from(*id)].switch.unwrap_or(policy) == Switch::Flush;
        let flushed: Vec<GuestId> = (0..=GuestId::MAX).take(guests.len()).filter(flushes).collect();
        let (indexing, topology) = match flushed.len() == guests.len() {
            true => (Indexing::Vivt, Topology::new(cpus)),
            false => (Indexing::Vipt { ways: TAGGED_WAYS }, Topology::new(cpus).flushing(flushed)),
        };
        let context =
            Context { guests: guests.iter().map(guest).collect(), indexing, ..Context::default() };
        let mut boot = Boot::on(context, topology);
        let mut frames = (0..).map(|number| SCRATCH.plus_pages(number));
        frames.by_ref().take(SCRATCH_PAGES as usize).for_each(|ma| boot.hyp_page(ma, None));

        let image = image_pages(runner);
        let data = |value| Content::Rw(Some(value));
        let mut pages =
            vec![(FIRST_TABLE, Content::Pt), (BOOT_INFO, data(tabique_abi::call::ABI_VERSION))];
        pages.extend(image.iter().map(|(pa, it)| (*pa, data(u64::from_le_bytes(it.first_word)))));
        for os in (0..=GuestId::MAX).take(guests.len()) {
            for (&(pa, content), ma) in pages.iter().zip(&mut frames) {
                boot.os_page(os, pa, ma, content);
            }
        }
        let mut state = boot.finish_multiprocessor().map_err(Error::input)?;
        state.set_journal(true);
        Ok(Self { state, places: vec![0; guests.len()], image })
    }

    /// The outcome of each line of `scenario`.
    pub fn run(scenario: &Scenario, setup: &Setup) -> Result<Vec<Outcome>> {
        let cpus = scenario.processors(setup.settings.cpus)?;
        let (mut model, mut outcomes) = (Self::new(&scenario.guests, cpus, setup)?, Vec::new());
        for line in &*scenario.performed(cpus) {
            let outcome = model.perform(line.step).map_err(|it| it.at(scenario.place(line)))?;
            outcomes.extend((!line.is_supplied()).then_some(outcome));
        }
        model.state.valid_all().map_err(broken)?;
        Ok(outcomes)
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Refuses an access that would damage the runner, or give a value that nobody can predict.
    pub fn permit(&self, step: Step) -> Result<()> {
        if !matches!(step.operation, Operation::Read | Operation::Write) {
            return Ok(());
        }
        let ma = self.state.translate(step.guest, Va(step.arguments[0]));
        let pa = ma.and_then(|ma| self.state.pa_of(step.guest, ma));
        let (pa, problem) = match pa.and_then(|pa| self.image.get_key_value(&pa)) {
            Some((pa, _)) if step.operation == Operation::Write => (pa, "would overwrite"),
            Some((pa, page)) if page.changes => (pa, "would read the live variables of"),
            _ => return Ok(()),
        };
        Err(Error::input(format!("this {problem} the kernel that performs the lines, at pa {pa}"))
            .cure("for a page of the boot area to read and write, map pa 0x1000"))
    }

    /// Performs one line, and checks the invariants wherever it changed something.
    pub fn perform(&mut self, step: Step) -> Result<Outcome> {
        if let Some(Move { guest, processor, .. }) = Move::of(step) {
            return self.place(guest, processor).map(|()| Outcome::Done);
        }
        self.permit(step)?;
        let activity =
            if step.operation.is_hyper() { Activity::Waiting } else { Activity::Running };
        self.schedule(step.guest, activity)?;
        let scratch = |page: u64| SCRATCH.plus_pages(page.min(SCRATCH_PAGES));
        let result = match Action::of_step(step, scratch) {
            Ok(Action::Hcall { request }) => self.request(step.guest, request)?,
            Ok(action) => self.step(action)?,
            Err(refusal) => Err(refusal),
        };
        Ok(result
            .map_or_else(Outcome::Refused, |value| value.map_or(Outcome::Done, Outcome::Value)))
    }

    /// Takes `os` off any other processor, so that `processor` may switch to it.
    fn place(&mut self, os: GuestId, processor: u8) -> Result<()> {
        self.places[usize::from(os)] = processor;
        let Some(other) = self.state.processor_of(os).filter(|it| *it != processor) else {
            return Ok(());
        };
        if self.state.on(other).aos_activity() == Activity::Running {
            self.control(Action::RetCtrl)?;
        }
        self.state.leave().map_err(|error| broken(format!("leave was refused with {error}")))?;
        self.settle()
    }

    /// Makes `os` the active guest of its processor, in `activity`.
    fn schedule(&mut self, os: GuestId, activity: Activity) -> Result<()> {
        self.state.on(self.places[usize::from(os)]);
        let switches = self.state.active_os() != Some(os);
        if self.state.aos_activity() == Activity::Running
            && (switches || activity == Activity::Waiting)
        {
            self.control(Action::RetCtrl)?;
        }
        if switches {
            self.control(Action::Switch { os })?;
        }
        if self.state.aos_activity() != activity {
            self.control(Action::Chmod)?;
        }
        Ok(())
    }

    fn request(&mut self, os: GuestId, request: Request) -> Result<Answer> {
        let ma = self.state.free_ma().unwrap_or(SCRATCH);
        if self.state.context().trusted(os) {
            return self.step(request.trusted(ma));
        }
        self.control(Action::Hcall { request })?;
        let answer = self.step(request.untrusted(os, ma))?;
        if answer.is_err() {
            self.control(Action::Reject { os })?;
        }
        Ok(answer)
    }

    fn control(&mut self, action: Action) -> Result<()> {
        let answer = self.step(action)?;
        answer.map(drop).map_err(|error| broken(format!("{action} was refused with {error}")))
    }

    fn step(&mut self, action: Action) -> Result<Answer> {
        let answer = self.state.step(action);
        self.settle().map(|()| answer)
    }

    fn settle(&mut self) -> Result<()> {
        self.state.valid_all_changes().map_err(broken)?;
        drop(self.state.drain_journal());
        Ok(())
    }
}

type Answer = std::result::Result<Option<u64>, Refusal>;

fn broken(what: impl std::fmt::Display) -> Error {
    Error::new(Status::Violation, format!("in the model itself, {what}"))
}

fn image_pages(runner: &Image) -> BTreeMap<Pa, ImagePage> {
    let mut pages = BTreeMap::<Pa, ImagePage>::new();
    for piece in &runner.pieces {
        for start in (piece.pa.page().0..piece.pa.0 + piece.size).step_by(PAGE_SIZE as usize) {
            let page = pages.entry(Pa(start)).or_default();
            page.changes |= piece.flags.contains(Flags::WRITABLE);
            for (byte, at) in page.first_word.iter_mut().zip(start..) {
                let offset = at.checked_sub(piece.pa.0);
                *byte |= offset.and_then(|it| piece.bytes.get(it as usize)).unwrap_or(&0);
            }
        }
    }
    pages
}
