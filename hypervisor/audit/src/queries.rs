//! The shell's questions, answered from the real tables and records.

use tabique_abi::bundle::Audit;
use tabique_abi::layout::{KERNEL_HALF, RESERVED};
use tabique_abi::stream::{AuditRecord, Query, Record};
use tabique_abi::trace::{Change, Event, Regime};
use tabique_abi::{GuestId, Va};

use super::first_state::p2m_end;
use super::hyper::reserved_tables;
use super::maintenance::{self, Translation};
use super::observed::Observed;
use super::shadow::Shadow;
use super::tracing::{self, Runs};
use super::walker::{self, Walker};
use crate::view::System;
use tabique_arch::devices::console;

fn reply(event: Event) {
    console::send(&Record::Audit(AuditRecord::Answer(event)));
}

/// Replies with the entries that `input` goes through, and gives where they lead.
fn follow(translation: Translation, tables: Walker, input: u64) -> Option<u64> {
    tables
        .path(input)
        .for_each(|entry| reply(Event::Descriptor(tracing::describe(translation, entry))));
    tables.translate(input)
}

fn stage2(guest: &Observed) -> Translation {
    Translation { guest: guest.id, regime: Regime::Stage2, root: guest.p2m.root }
}

impl Shadow {
    pub fn answer(&mut self, system: &System, query: Query) {
        let find = |id: GuestId| self.model.os(id).map(|_| self.observe(system, id));
        match query {
            Query::Walk { guest, va } => {
                find(guest).and_then(|guest| walk(system, &guest, va.page()));
            }
            Query::P2m { guest } => find(guest).into_iter().for_each(|guest| self.list_p2m(&guest)),
            Query::Owners => tracing::owners(system, reply),
            Query::Tlb => self.list_tlb(system),
            Query::Audit => {
                let mode = core::mem::replace(&mut self.mode, Audit::Full);
                self.audit_everything(system);
                self.mode = mode;
                reply(Event::Audited { full: true });
            }
        }
    }

    fn list_p2m(&self, guest: &Observed) {
        let mut runs = Runs::new(reply);
        guest.p2m.for_each(|entry| {
            if entry.is_leaf() && entry.address < p2m_end(self.kind(guest.id)).0 {
                runs.push(Event::Descriptor(tracing::describe(stage2(guest), entry)));
            }
        });
    }

    fn list_tlb(&self, system: &System) {
        self.model
            .tlb()
            .for_each(|entry| reply(Event::ModelTlb(Change::Added(tracing::tlb_entry(entry)))));
        for tag in maintenance::with(|it| it.tags()) {
            let guest = self.observe(system, tag.guest);
            // A trusted guest's other ASIDs are known only to itself.
            let own = (self.kind(tag.guest) == tabique_abi::Kind::Trusted)
                .then(|| (walker::tag(guest.registers.ttbr0), guest.curr_page()));
            if let Some((asid, pa)) = tag.space.or(own)
                && let Some(table) = self.model.ma_of(tag.guest, pa)
            {
                reply(Event::LiveTag { guest: tag.guest, vmid: tag.vmid, asid, table });
            }
        }
    }
}

fn walk(system: &System, guest: &Observed, va: Va) -> Option<u64> {
    let current = guest.p2m.stage1(guest.curr_page())?;
    let translation = |regime, root| Translation { guest: guest.id, regime, root };
    let pa = match reserved_tables(system, guest, guest.curr_page()) {
        _ if va >= KERNEL_HALF => {
            let tables = guest.kernel_half()?;
            follow(translation(Regime::Kernel, tables.root), tables, va.0 - KERNEL_HALF.0)
        }
        Some(tables) if va >= RESERVED => {
            return follow(translation(Regime::Reserved, current.root), tables, va.0);
        }
        _ => follow(translation(Regime::Lower, current.root), current, va.0),
    };
    follow(stage2(guest), guest.p2m, pa?)
}
