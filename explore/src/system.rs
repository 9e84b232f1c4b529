//! Bounds and a configuration as a transition system: a first state, and the moves to try.

use std::sync::Arc;

use tabique_model::{
    Action, Boot, Content, Context, Error, Guest, GuestId, Indexing, Ma, Pa, Request, State, Va,
    WritePolicy,
};

use crate::bounds::{FIRST_TABLE, HYPER_VALUE, PINNABLE, RESERVED, VA};
use crate::{Bounds, Configuration, Plan};

/// What a step gives.
pub type Answer = Result<Option<u64>, Error>;

const HYPER_PAGE: Ma = Ma(0);

pub struct System<'a> {
    pub plan: &'a Plan,
    pub context: Arc<Context>,
    pub first: State,
    /// The pages that are free at first.
    pub frames: Vec<Ma>,
    pub moves: Vec<Move>,
}

/// An action to try.
#[derive(Clone, Copy)]
pub struct Move {
    pub action: Action,
    /// The guest that does it or that it is done for. `None`: the hypervisor's own.
    pub actor: Option<GuestId>,
    /// The first move that differs from this one in `ma` at most, which no guest sees.
    pub class: usize,
    /// The guest that must be active.
    active: Option<GuestId>,
}

impl<'a> System<'a> {
    pub fn new(plan: &'a Plan, configuration: Configuration) -> Self {
        let first = boot(&plan.bounds, configuration);
        let context = Arc::new(first.context().clone());
        let used = first.memory().count() as u64;
        let frames = (0..plan.bounds.free_pages()).map(|n| Ma(0).plus_pages(used + n)).collect();
        let mut system = Self { plan, context, first, frames, moves: Vec::new() };
        for (os, trusted) in (0..).zip(configuration.trusted) {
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
        actions: impl IntoIterator<Item = Action>,
    ) {
        let class = self.moves.len();
        self.moves.extend(actions.into_iter().map(|action| Move { action, actor, class, active }));
    }

    /// The moves that the bounds allow in `state`, with their numbers.
    pub fn moves_in(&self, state: &State) -> impl Iterator<Item = (usize, Move)> {
        let active = state.active_os();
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
            (it.active.is_none() || it.active == active) && within_bounds(it.action)
        })
    }

    /// The model's step, with the plan's flaw if it has one.
    pub fn step(&self, state: &mut State, action: Action) -> Answer {
        match self.plan.flaw {
            Some(flaw) => flaw.step(state, action),
            None => state.step(action),
        }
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

fn boot(bounds: &Bounds, configuration: Configuration) -> State {
    let Configuration { trusted, indexing, write_policy } = configuration;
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
    let mut boot = Boot::new(Context {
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
    });
    boot.hyp_page(HYPER_PAGE, Some(HYPER_VALUE));
    for (n, (os, pa, content)) in (1..).zip(pages) {
        boot.os_page(os, pa, HYPER_PAGE.plus_pages(n), content);
    }
    boot.finish().expect("the bounds describe a machine that boots")
}
