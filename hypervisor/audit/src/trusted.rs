//! A trusted guest edits its tables with no exit. At its next exit they are compared with a copy,
//! and the difference is replayed as `new_trusted`, `del_trusted` and `lswitch_trusted`.

use tabique_abi::bundle::Audit;
use tabique_abi::layout::{PINNABLE, RESERVED};
use tabique_abi::plan::Share;
use tabique_abi::{GuestId, Pa, Va};
use tabique_model::Action;

use super::mirror::Edit;
use super::shadow::Shadow;
use super::tracing::{self, Done};
use crate::view::System;

impl Shadow {
    pub fn replay_own_edits(&mut self, system: &System) {
        let (guest, mode) = (self.observe(system, system.active), self.mode);
        let (most, watched) = (self.most_mappings(guest.id), self.watched(guest.id));
        if watched.broke.is_some() {
            return;
        }
        if core::mem::replace(&mut watched.mirror.ttbr0, guest.registers.ttbr0)
            != guest.registers.ttbr0
        {
            tracing::emit(|| tracing::roots(&guest, true));
        }
        let edits = match watched.mirror.update(&guest, Share::of(&watched.image), most) {
            Ok(edits) => edits,
            Err((error, entry)) => {
                let action = Action::NewTrusted { va: Va(entry.address), pa: Pa(entry.output()) };
                return self.condemn(
                    system,
                    Done { action, guest: guest.id, result: Err(error) },
                    entry.address,
                );
            }
        };
        if guest.mmu_writes() {
            // A seal would fail the `AT` that reads the guest's buffers.
            watched.mirror.seals.unseal_all();
        } else if mode == Audit::Incremental && watched.mirror.is_worth_sealing() {
            watched.mirror.seals.seal_idle();
        }

        let mappings = watched.mirror.mappings;
        self.count_mappings(guest.id, mappings);

        // The model edits the current table only, so an edit of another comes with a switch to it.
        let before = self.actions;
        let replayed = edits.iter().all(|Edit { root, va, pa }| {
            let action = pa.map_or(Action::DelTrusted { va }, |pa| Action::NewTrusted { va, pa });
            self.replay_lswitch(system, root) && self.replay_edit(system, action)
        }) && self.replay_lswitch(system, guest.curr_page());
        if replayed && self.actions != before {
            self.saw_operation = true;
            self.checkpoint(system, |shadow| {
                edits.iter().try_for_each(|Edit { root, va, .. }| {
                    guest.p2m.stage1(root).map_or(Ok(()), |tables| {
                        shadow.leaf_agrees(&guest, tables, va, tables.leaf(va.0))
                    })
                })
            });
        }
    }

    pub fn is_sealed(&self, id: GuestId, pa: Pa) -> bool {
        self.guests[usize::from(id)].mirror.seals.is_sealed(pa)
    }

    fn replay_lswitch(&mut self, system: &System, pa: Pa) -> bool {
        self.model.os(system.active).is_some_and(|os| os.curr_page == pa)
            || self.replay_edit(system, Action::LswitchTrusted { pa })
    }

    /// False if the model refuses it.
    fn replay_edit(&mut self, system: &System, action: Action) -> bool {
        let done = Done { action, guest: system.active, result: self.model.step(action) };
        match (done.result, action) {
            (Ok(_), _) => self.record(system, done),
            (_, Action::LswitchTrusted { pa }) => self.condemn(system, done, pa.0),
            (_, Action::NewTrusted { va, .. } | Action::DelTrusted { va }) => {
                self.condemn(system, done, va.0)
            }
            _ => self.condemn(system, done, 0),
        }
        done.result.is_ok()
    }

    /// Whether the page that a trusted guest has unpinned was in a use that only it knew of.
    /// The boot area and the current table are the hypervisor's to refuse.
    pub fn unpinned_in_use(&self, id: GuestId, pa: Pa) -> bool {
        let (Some(ma), Some(os)) = (self.model.ma_of(id, pa), self.model.os(id)) else {
            return false;
        };
        let is_lower_table = self.guests[usize::from(id)].mirror.is_lower_table(pa);
        let has_entries = self.model.table(ma).next().is_some_and(|(va, _)| va < RESERVED);
        pa >= PINNABLE
            && pa != os.curr_page
            && (is_lower_table || has_entries || self.model.is_mapped(ma))
    }
}
