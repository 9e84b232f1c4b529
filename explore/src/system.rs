//! Bounds and a platform as a transition system: a first state, and the moves to try.

use std::sync::Arc;

use tabique_model::{
    Action, Boot, Content, Context, Error, Guest, GuestId, Indexing, Ma, MultiAction,
    Multiprocessor, Pa, ProcessorId, Request, Va, WritePolicy,
};

use crate::bounds::{FIRST_TABLE, HYPER_VALUE, PINNABLE, RESERVED, VA};
use crate::pack::{Packed, unpack};
use crate::{Bounds, Configuration, MultiPlan, Platform};

/// What a step gives.
pub type Answer = Result<Option<u64>, Error>;

const HYPER_PAGE: Ma = Ma(0);

pub struct System<'a> {
    pub plan: &'a MultiPlan,
    pub context: Arc<Context>,
    pub first: Multiprocessor,
    /// The pages that are free at first.
    pub frames: Vec<Ma>,
    pub moves: Vec<Move>,
}

/// An action to try.
#[derive(Clone, Copy)]
pub struct Move {
    pub on: ProcessorId,
    pub action: MultiAction,
    /// The guest that does it or that it is done for. `None`: the hypervisor's own.
    pub actor: Option<GuestId>,
    /// The first move that differs from this one in `ma` and `on` at most, which no guest sees.
    pub class: usize,
    /// The guest that must be active.
    active: Option<GuestId>,
}

impl<'a> System<'a> {
    pub fn new(plan: &'a MultiPlan, platform: Platform) -> Self {
        let first = boot(&plan.bounds, platform);
        let context = Arc::new(first.context().clone());
        let used = first.memory().count() as u64;
        let frames = (0..plan.bounds.free_pages()).map(|n| Ma(0).plus_pages(used + n)).collect();
        let mut system = Self { plan, context, first, frames, moves: Vec::new() };
        for (os, trusted) in (0..).zip(platform.configuration.trusted) {
            system.add_guest_moves(os, trusted);
        }
        let (va, value) = (RESERVED, HYPER_VALUE);
        for action in [
            Action::NewHyper { va, ma: HYPER_PAGE },
            Action::NewHyper { va, ma: system.frames[0] },
            Action::NewHyper { va: VA[0], ma: HYPER_PAGE },
            Action::DelHyper { va },
            Action::ReadHyper { va },
            Action::WriteHyper { va, value },
            Action::WriteHyper { va: VA[0], value },
            Action::Chmod,
            Action::Silent,
        ] {
            system.add(None, None, [action]);
        }
        if platform.topology.processors() > 1 {
            system.add(None, None, [MultiAction::Leave]);
        }
        let moves = std::mem::take(&mut system.moves);
        for on in system.first.processors() {
            system.moves.extend(moves.iter().map(|&it| Move { on, ..it }));
        }
        system
    }

    fn add_guest_moves(&mut self, os: GuestId, trusted: bool) {
        let role = &self.plan.bounds.roles[usize::from(os)];
        let guest = Some(os);
        // Each guest writes a value of its own, so that a leak shows.
        let value = u64::from(os) + 1;
        for va in [VA[0], VA[1], RESERVED] {
            self.add(guest, guest, [Action::Read { va }]);
            self.add(guest, guest, [Action::Write { va, value }]);
        }
        self.add(guest, guest, [Action::RetCtrl]);
        for &request in role.requests.iter().chain(role.mistakes.iter().filter(|_| trusted)) {
            let choices =
                if matches!(request, Request::PagePin { .. }) { self.frames.len() } else { 1 };
            let frames = self.frames[..choices].to_vec();
            // A guest tries the other kind's form too.
            self.add(guest, guest, frames.iter().map(|&ma| request.trusted(ma)));
            self.add(guest, guest, [Action::Hcall { request }]);
            self.add(None, guest, frames.iter().map(|&ma| request.untrusted(os, ma)));
        }
        self.add(None, guest, [Action::Reject { os }]);
        self.add(None, guest, [Action::Halt { os }]);
        self.add(None, None, [Action::Switch { os }]);
    }

    fn add(
        &mut self,
        active: Option<GuestId>,
        actor: Option<GuestId>,
        actions: impl IntoIterator<Item = impl Into<MultiAction>>,
    ) {
        let class = self.moves.len();
        let actions = actions.into_iter().map(Into::into);
        self.moves.extend(actions.map(|action| Move { on: 0, action, actor, class, active }));
    }

    /// The moves that the bounds allow the acting processor in `state`, with their numbers.
    pub fn moves_in(
        &self,
        state: &Multiprocessor,
    ) -> impl Iterator<Item = (usize, Move)> + use<'_> {
        let (on, active) = (state.acting(), state.active_os());
        let mappable: &[Va] =
            active.and_then(|os| Some((os, state.os(os)?))).map_or(&[], |(os, record)| {
                &self.plan.bounds.roles[usize::from(os)].mappable
                    [usize::from(record.curr_page != FIRST_TABLE)]
            });
        let within_bounds = move |action| match action {
            Action::NewTrusted { va, .. } | Action::Hcall { request: Request::New { va, .. } } => {
                va == RESERVED || mappable.contains(&va)
            }
            Action::NewHyper { va, .. } => va != RESERVED || mappable.contains(&va),
            _ => true,
        };
        let moves = self.moves.iter().copied().enumerate();
        moves.filter(move |(_, it)| {
            it.on == on
                && (it.active.is_none() || it.active == active)
                && it.action.action().is_none_or(within_bounds)
        })
    }

    /// The model's step, with the plan's flaw if it has one.
    pub fn step(&self, state: &mut Multiprocessor, action: impl Into<MultiAction>) -> Answer {
        match self.plan.flaw {
            Some(flaw) => flaw.perform(state, action.into()),
            None => state.perform(action),
        }
    }

    /// The inverse of [`pack`](crate::pack::pack), in one of this system's contexts.
    pub fn unpack(&self, context: &Arc<Context>, words: Packed) -> Multiprocessor {
        unpack(Multiprocessor::blank(context.clone(), self.first.topology()), words)
    }

    /// A context in which a state with an empty cache and TLB stands for a machine with neither.
    pub fn plain_context(&self) -> Context {
        Context {
            indexing: Indexing::Vivt,
            write_policy: WritePolicy::Through,
            ..(*self.context).clone()
        }
    }
}

fn boot(bounds: &Bounds, platform: Platform) -> Multiprocessor {
    let Configuration { trusted, indexing, write_policy } = platform.configuration;
    let guest = |(trusted, quota)| Guest {
        trusted,
        quota,
        boot_area: Pa(0)..PINNABLE,
        first_table: FIRST_TABLE,
    };
    let mut pages = Vec::new();
    for (os, role) in (0..).zip(&bounds.roles) {
        pages.push((os, FIRST_TABLE, Content::Pt));
        pages.extend(role.boot_pages.iter().map(|&(pa, content)| (os, pa, content)));
    }
    let context = Context {
        guests: trusted
            .into_iter()
            .zip(bounds.roles.iter().map(|role| role.quota))
            .map(guest)
            .collect(),
        reserved: RESERVED..RESERVED.plus_pages(1),
        machine: HYPER_PAGE..HYPER_PAGE.plus_pages(1 + pages.len() as u64 + bounds.free_pages()),
        indexing,
        write_policy,
        max_cache: bounds.max_cache,
        max_tlb: bounds.max_tlb,
    };
    let mut boot = Boot::on(context, platform.topology);
    boot.hyp_page(HYPER_PAGE, Some(HYPER_VALUE));
    for (n, (os, pa, content)) in (1..).zip(pages) {
        boot.os_page(os, pa, HYPER_PAGE.plus_pages(n), content);
    }
    boot.finish_multiprocessor().expect("the bounds describe a machine that boots")
}

/// Whether a processor other than the acting one has `os`.
pub fn is_elsewhere(state: &Multiprocessor, os: GuestId) -> bool {
    state.processors().any(|other| other != state.acting() && state.active_on(other) == Some(os))
}
