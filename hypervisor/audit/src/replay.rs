//! How each thing that the hypervisor does becomes actions of the model.

use alloc::format;

use tabique_abi::call::{self, Call, page_va};
use tabique_abi::ending::Cause;
use tabique_abi::step::{Operation, Outcome, Step};
use tabique_abi::trace::{Event, Regime, Role};
use tabique_abi::{Error, GuestId, Kind, Ma, Pa, PageType, Word};
use tabique_model::{Action, Activity, Request};

use super::finding::{Finding, demand, rule};
use super::first_state::p2m_end;
use super::maintenance::{self, Translation};
use super::mirror::Mirror;
use super::observed::Observed;
use super::shadow::{Answer, Exit, Shadow};
use super::tracing::{self, Done, Runs};
use super::walker::Walker;
use crate::reserved;
use crate::view::System;
use tabique_arch::context::Frame;
use tabique_memory::frames::each_frame;

fn request(call: Call) -> Request {
    match call {
        Call::New { va, pa, .. } => Request::New { va, pa },
        Call::Del { va } => Request::Del { va },
        Call::Lswitch { pa } => Request::Lswitch { pa },
        Call::PagePin { pa, page_type } => Request::PagePin { pa, page_type },
        Call::PageUnpin { pa } => Request::PageUnpin { pa },
    }
}

/// What the model can be asked about `outcome`: it knows neither bad arguments nor table budgets.
pub fn answer_of(outcome: Outcome) -> Option<Answer> {
    match outcome {
        Outcome::Done => Some(Ok(None)),
        Outcome::Value(value) => Some(Ok(Some(value))),
        Outcome::Refused(Error::BadArgument | Error::OutOfMemory)
        | Outcome::Skipped
        | Outcome::Lost => None,
        Outcome::Refused(error) => Some(Err(error)),
    }
}

impl Shadow {
    /// The guest has trapped. True if the audit's own doing caused that.
    pub fn trapped(&mut self, system: &System) -> bool {
        if self.kind(system.active) == Kind::Unmodified {
            self.note_duties(system);
        }
        self.watched(system.active).mirror.seals.absorb_trap()
    }

    pub fn entered(&mut self, system: &System) {
        let Some((_, frame)) = system.loaded.filter(|_| self.seat(system).exit.is_none()) else {
            return;
        };
        self.seat(system).exit = Some(Exit { function: frame.x[0] as u32, ..Exit::default() });
        if self.kind(system.active) == Kind::Trusted {
            self.replay_own_edits(system);
        }
    }

    /// The model's `ret_ctrl`, unless the hypervisor has control already.
    pub fn take_control(&mut self, system: &System) {
        if self.model.aos_activity() == Activity::Running {
            self.act(system, Action::RetCtrl, Ok(None));
        }
    }

    fn give_control(&mut self, system: &System) {
        if self.model.aos_activity() == Activity::Waiting {
            self.act(system, Action::Chmod, Ok(None));
        }
    }

    fn expect(&mut self, system: &System, result: Result<(), Error>) -> Option<Result<(), Error>> {
        self.seat(system).exit.as_mut()?.result.replace(result)
    }

    pub fn serving(&mut self, system: &System, call: Call) {
        maintenance::with(|maintenance| maintenance.tlb().synchronized());
        self.saw_operation = true;
        let earlier = self.expect(system, Ok(())).unwrap_or(Ok(()));
        self.judge(system, |_| {
            earlier.map_err(|_| {
                Finding::new(rule::SAME_RESULT, "a batch went on after an error")
                    .guest(system.active)
            })
        });
        if self.kind(system.active) == Kind::Untrusted
            && self.watched(system.active).broke.is_none()
        {
            // A batch is one exit, and to the model a series of calls.
            self.give_control(system);
            self.act(system, Action::Hcall { request: request(call) }, Ok(None));
        }
    }

    pub fn served(&mut self, system: &System, call: Call, result: Result<(), Error>) {
        let (id, request) = (system.active, request(call));
        self.expect(system, result);
        if self.watched(id).broke.is_some() {
            return;
        }
        let guest = self.observe(system, id);
        let frame = match request {
            Request::PagePin { pa, .. } if result.is_ok() => guest.p2m.frame(pa.0),
            Request::PageUnpin { pa } => self.model.ma_of(id, pa),
            _ => None,
        };
        if result.is_ok() {
            frame.inspect(|frame| tracing::emit(|| tracing::owner(system, *frame)));
            if matches!(request, Request::Lswitch { .. }) {
                tracing::emit(|| tracing::roots(&guest, true));
            }
        }

        let ma = frame.or_else(|| self.model.free_ma()).unwrap_or_default();
        let trusted = self.kind(id) == Kind::Trusted;
        let action = match request {
            _ if !trusted => request.untrusted(id, ma),
            Request::PagePin { .. } | Request::PageUnpin { .. } => request.trusted(ma),
            _ => Action::Hcall { request },
        };
        if result == Err(Error::OutOfMemory) && self.only_the_budget_refuses(&guest, request) {
            self.record(system, Done { action, guest: id, result: Err(Error::OutOfMemory) });
        } else if let (Request::PageUnpin { pa }, true, Ok(())) = (request, trusted, result)
            && self.unpinned_in_use(id, pa)
        {
            return self.condemn(
                system,
                Done { action, guest: id, result: Err(Error::PageInUse) },
                pa.0,
            );
        } else {
            self.act(system, action, result.map(|()| None));
        }
        if result.is_err() && !trusted {
            self.act(system, Action::Reject { os: id }, Ok(None));
        }
        if let (Some(frame), Ok(())) = (frame, result) {
            self.follow_tables(id, request, frame);
        }
        self.follow_counts(id, request, result);
        self.checkpoint(system, |shadow| {
            shadow.call_agrees(system, &guest, call, result)?;
            // The next entry of a batch is fetched through the new table.
            if matches!(call, Call::Lswitch { .. }) { shadow.may_enter(&guest) } else { Ok(()) }
        });
    }

    /// Notes what a call has added to the guest's state, or taken from it.
    fn follow_counts(&mut self, id: GuestId, request: Request, result: Result<(), Error>) {
        /// After this many changes, it is cheaper to keep no list.
        const LISTED: usize = 256;
        let (most, watched) = (self.most_mappings(id), self.watched(id));
        let count = watched.mappings;
        match (request, result) {
            (Request::New { va, .. }, Ok(())) => {
                if count >= most {
                    let (error, address) = (Error::OutOfMemory, Word(va.0));
                    watched.broke = Some(Cause::BrokeCondition { error, address });
                }
                self.count_mappings(id, count + 1);
            }
            (Request::Del { .. }, Ok(())) => self.count_mappings(id, count.saturating_sub(1)),
            (Request::PagePin { pa, .. } | Request::PageUnpin { pa }, Ok(())) => {
                watched.unconfirmed.take_if(|list| list.len() == LISTED);
                watched.unconfirmed.iter_mut().for_each(|list| list.push(pa));
            }
            _ => {}
        }
    }

    /// Whether the model's conditions hold, and the audit's own count of tables explains the refusal.
    fn only_the_budget_refuses(&self, guest: &Observed, request: Request) -> bool {
        let (model, id) = (&self.model, guest.id);
        let missing = |tables: Walker, address| 3 - tables.path(address).count() as u64;
        let needed = match request {
            Request::New { va, pa }
                if model.context().accessible(va) && model.ma_of(id, pa).is_some() =>
            {
                guest.p2m.stage1(guest.curr_page()).map_or(0, |tables| missing(tables, va.0))
            }
            Request::PagePin { pa, .. }
                if !model.context().guests[usize::from(id)].boot_area.contains(&pa) =>
            {
                missing(guest.p2m, pa.0)
            }
            _ => 0,
        };
        needed > 0
            && maintenance::with(|it| it.lower_tables(id)) + needed
                > self.guests[usize::from(id)].most_tables
    }

    /// Starts or stops watching a `PT` page that was pinned or unpinned.
    fn follow_tables(&mut self, guest: GuestId, request: Request, root: Ma) {
        match (request, self.kind(guest)) {
            (Request::PagePin { pa, page_type: PageType::Pt }, Kind::Trusted) => {
                self.watched(guest).mirror.add_root(pa, root)
            }
            (Request::PageUnpin { pa }, Kind::Trusted) => self.watched(guest).mirror.forget(pa),
            (Request::PagePin { page_type: PageType::Pt, .. }, _) => {
                maintenance::with(|it| {
                    it.watch(root, Translation { guest, regime: Regime::Lower, root }, 1, 0)
                });
            }
            (Request::PageUnpin { .. }, _) => maintenance::with(|it| it.forget(root)),
            _ => {}
        }
    }

    /// A trusted guest has broken a condition at `address`. It is stopped before it runs again.
    pub fn condemn(&mut self, system: &System, done: Done, address: u64) {
        let error = done.result.err().unwrap_or(Error::BadArgument);
        self.watched(done.guest).broke =
            Some(Cause::BrokeCondition { error, address: Word(address) });
        self.record(system, done);
    }

    /// A runner's loads and stores, and what its library refused, cause no exit: its word is all there is.
    pub fn stepped(&mut self, system: &System, step: Step, outcome: Outcome) {
        let seen = core::mem::take(&mut self.saw_operation);
        let Some(answer) = answer_of(outcome).filter(|_| self.watched(step.guest).broke.is_none())
        else {
            return;
        };
        let Ok(action) = self.action_of(step) else { return };
        if action.request().is_some() && (seen || self.kind(step.guest) != Kind::Trusted) {
            return;
        }
        let reached =
            page_va(step.arguments[0]).ok().and_then(|va| self.model.translate(step.guest, va));
        if let (Some(ma), Ok(Some(value))) = (reached, answer)
            && self.model.pa_of(step.guest, ma).is_some_and(|pa| pa < tabique_abi::layout::PINNABLE)
        {
            // The runner's own variables change behind the model's back.
            let _ = self.model.adopt_value(ma, value);
        }
        self.act(system, action, answer);
        let written = reached.filter(|_| step.operation == Operation::Write && answer.is_ok());
        self.checkpoint(system, |shadow| written.map_or(Ok(()), |ma| shadow.value_agrees(ma)));
    }

    /// The action of `step`. Only a trusted guest's operations are replayed from its report.
    pub fn action_of(&self, step: Step) -> Result<Action, Error> {
        let scratch =
            |page| reserved::scratch_pages().nth(page as usize).unwrap_or(Ma(u64::MAX).page());
        Ok(match Action::of_step(step, scratch)? {
            Action::Hcall { request } => request.trusted(self.model.free_ma().unwrap_or_default()),
            other => other,
        })
    }

    pub fn handled(&mut self, system: &System, frame: &Frame) -> Option<Cause> {
        if let Some(Exit { function, result: Some(result), .. }) = self.seat(system).exit {
            let status = frame.x[0];
            // A batch may end on an entry that the model never hears of, or be preempted.
            let unfinished = [Error::BadArgument as u64, Error::InvalidVadd as u64]
                .contains(&status)
                || status as u32 == call::BATCH;
            let right = status == Error::status(result)
                || (function == call::BATCH && result.is_ok() && unfinished);
            self.judge(system, |_| {
                demand(right, || {
                    let detail = format!(
                        "the guest got status {status}, and the model's result is {}",
                        result.err().map_or("success", Error::name)
                    );
                    Finding::new(rule::SAME_RESULT, detail).guest(system.active)
                })
            });
        }
        self.watched(system.active).broke.filter(|_| self.mode != tabique_abi::bundle::Audit::Off)
    }

    pub fn halted(&mut self, system: &System) {
        let id = system.active;
        self.take_control(system);
        let guest = self.observe(system, id);
        self.judge(system, |shadow| shadow.mmu_agrees(&guest));
        self.count_mappings(id, 0);
        if tracing::is_on() {
            let mut runs = Runs::new(tracing::send);
            let (tables, end) = (system.task(id).memory.table_frames(), p2m_end(self.kind(id)));
            let size = |pa: Pa| guest.p2m.leaf(pa.0).map_or(1, |leaf| leaf.pages().count() as u64);
            let pages =
                self.model.p2m(id).filter(|(pa, _)| *pa < end).map(|(pa, ma)| (ma, size(pa)));
            let is_own = |ma: &Ma| system.frames.inspect(*ma).is_some_and(|it| it.owner == id);
            for (ma, pages) in pages.chain(each_frame(tables).filter(is_own).map(|ma| (ma, 1))) {
                runs.push(Event::Owner { ma, pages, guest: None, role: Role::Free });
            }
        }
        // A journal of a large guest's every page would cost more than checking the whole state.
        // A trace needs it only for what leaves the model's cache and TLB, which scenarios alone fill.
        let is_cached = self.model.cache().next().is_some() || self.model.tlb().next().is_some();
        self.model.set_journal(tracing::is_on() && is_cached);
        self.act(system, Action::Halt { os: id }, Ok(None));
        self.model.set_journal(true);
        self.watched(id).mirror = Mirror::new(self.observe(system, id).p2m);
        maintenance::with(|it| it.forget_guest(id));
        self.judge(system, |_| maintenance::with(|it| it.ended(id)));
    }
}
