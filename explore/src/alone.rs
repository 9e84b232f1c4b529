//! The witness for non-interference: each guest's own actions, on a machine where it is alone.
//!
//! That machine has no other guest, no reserved mapping and no cache, so what it answers depends on
//! the guest's actions only. A search that always gets the same answers has found no interference.

use std::sync::Arc;

use tabique_model::{Action, Activity, Context, ExecMode, GuestId, Ma, Multiprocessor, Request};

use crate::bounds::PINNABLE;
use crate::pack::{Packed, pack_uncached};
use crate::system::{Answer, Move, System};
use crate::{GUESTS, Map, Set};

/// A state of such a machine.
pub type AloneId = u32;

pub struct Alone<'a> {
    system: &'a System<'a>,
    context: Arc<Context>,
    states: Set<Packed>,
    steps: Map<(AloneId, usize, Activity, bool), (Answer, AloneId)>,
}

impl<'a> Alone<'a> {
    /// Also gives each guest's first state.
    pub fn new(system: &'a System<'a>) -> (Self, [AloneId; GUESTS]) {
        let context =
            Arc::new(Context { machine: Context::default().machine, ..system.plain_context() });
        let mut alone = Self { system, context, states: Set::default(), steps: Map::default() };
        let first = std::array::from_fn(|kept| {
            let mut state = system.first.clone();
            for (os, _) in system.first.oss().filter(|&(os, _)| usize::from(os) != kept) {
                state.step(Action::Halt { os }).expect("any guest can halt at boot");
            }
            alone.intern(state)
        });
        (alone, first)
    }

    /// Makes a move by or for `os`, while it runs or while the hypervisor does. If the guest is
    /// `elsewhere`, another processor makes it.
    pub fn step(
        &mut self,
        from: AloneId,
        os: GuestId,
        (activity, elsewhere): (Activity, bool),
        it: Move,
    ) -> (Answer, AloneId) {
        if let Some(&known) = self.steps.get(&(from, it.class, activity, elsewhere)) {
            return known;
        }
        let mut state = self.system.unpack(&self.context, self.states[from as usize]);
        state.on(elsewhere.into()).edit().set_active_os(Some(os));
        state.on(0).edit().set_activity(activity);
        let action = it.action.action().expect("`leave` is the hypervisor's own");
        let answer = self.system.step(&mut state, self.with_own_frame(action));
        let to = self.intern(state);
        self.steps.insert((from, it.class, activity, elsewhere), (answer, to));
        (answer, to)
    }

    /// Here each `pa` always gets the same frame, whichever the shared machine chose.
    fn with_own_frame(&self, mut action: Action) -> Action {
        if let Some(Request::PagePin { pa, .. }) = action.request()
            && let Action::PagePinTrusted { ma, .. } | Action::PagePinUntrusted { ma, .. } =
                &mut action
        {
            *ma = Ma(self.system.frames[0].0 + pa.0.saturating_sub(PINNABLE.0));
        }
        action
    }

    /// Who has a processor is the shared machine's to say, so it is not kept.
    fn intern(&mut self, mut state: Multiprocessor) -> AloneId {
        for on in state.processors() {
            let mut edit = state.on(on).edit();
            edit.set_active_os(None).set_activity(Activity::Waiting).set_exec_mode(ExecMode::Svc);
        }
        self.states.insert_full(pack_uncached(&state)).0 as AloneId
    }
}
