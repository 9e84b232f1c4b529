//! The machine, described from scratch as a state of the model. When the two differ, `valid_state`
//! on this says which invariant the difference breaks.

use tabique_abi::plan::Share;
use tabique_abi::{Kind, Ma, Pa, Va};
use tabique_model::{Activity, Content, Os, Owner, Page, Request, State};

use super::first_state::{IMAGINARY_TABLE, imaginary_frame, p2m_end};
use super::observed::{self, Observed};
use super::shadow::Shadow;
use crate::view::System;
use tabique_core::Life;

impl Shadow {
    pub fn abstraction(&self, system: &System) -> State {
        let mut state = State::blank(self.model.context().clone());
        let last_request = self.recent.iter().rev().find_map(|done| done.action.request());
        for id in
            self.followed().filter(|id| system.guests[usize::from(*id)].life() != Life::Ending)
        {
            let guest = self.observe(system, id);
            let unmodified = self.kind(id) == Kind::Unmodified;
            let pending = system.task(id).pending;
            let hcall = pending.then(|| last_request.unwrap_or(Request::Del { va: Va(0) }));
            let curr_page = if unmodified { IMAGINARY_TABLE } else { guest.curr_page() };
            state.edit().set_os(id, Some(Os { curr_page, hcall }));
            if unmodified {
                let table = Page { owner: Owner::Os(id), content: Content::Pt };
                state
                    .edit()
                    .set_p2m(id, curr_page, Some(imaginary_frame(id)))
                    .set_page(imaginary_frame(id), table);
            }
            self.describe_memory(system, &guest, &mut state);

            // With no exit under way, the guest is about to run.
            if guest.live && self.seats[usize::from(system.cpu)].exit.is_none() && !unmodified {
                state
                    .edit()
                    .set_active_os(Some(id))
                    .set_activity(Activity::Running)
                    .set_exec_mode(guest.exec_mode());
            }
        }
        state
    }

    fn describe_memory(&self, system: &System, guest: &Observed, state: &mut State) {
        let mut roots = alloc::vec::Vec::new();
        guest.p2m.for_each(|entry| {
            let (pa, ma) = (Pa(entry.address), Ma(entry.output()));
            if entry.is_leaf() && pa < p2m_end(self.kind(guest.id)) {
                let page = observed::page(system, ma);
                state.edit().set_p2m(guest.id, pa, Some(ma)).set_page(ma, page);
                roots.extend(guest.p2m.stage1(pa).filter(|_| page.content == Content::Pt));
            }
        });
        // Tables that lead to each other could describe more mappings than the heap holds.
        let mut room = 2 * Share::of(&self.guests[usize::from(guest.id)].image).max_mappings();
        // A trusted guest that runs meanwhile may be halfway through an edit.
        let is_still =
            self.kind(guest.id) == Kind::Untrusted || self.elsewhere(system, guest.id).is_none();
        for tables in roots.into_iter().filter(|_| is_still) {
            let _ = tables.each(&mut |entry| {
                room = room.checked_sub(1).ok_or(())?;
                if let Some(pa) = entry.translate(entry.address).map(Pa) {
                    // An entry for a `pa` that is gone is still an entry for the frame that it had.
                    let was = || self.model.entry(tables.root, Va(entry.address));
                    state.edit().set_entry(
                        tables.root,
                        Va(entry.address),
                        guest.p2m.frame(pa.0).or_else(was),
                    );
                }
                Ok::<(), ()>(())
            });
        }
    }
}
