//! What the hypervisor owes an unmodified guest that resets itself, or cleans its caches.
//!
//! The audit reads the guest's request from the syndrome, and looks for the work among the
//! operations that were issued before the guest goes on.

use aarch64_cpu::registers::{ELR_EL2, ESR_EL2, HCR_EL2, Readable, SCTLR_EL1};
use tabique_abi::layout::virt;
use tabique_abi::{Ma, Pa};
use tabique_arch::context::Frame;
use tabique_model::Invariant;

use crate::controls::TVM;
use crate::finding::{Check, Finding, demand};
use crate::maintenance::{self, Maintenance, Time};
use crate::observed::Observed;
use crate::shadow::Shadow;
use crate::view::System;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Duties {
    /// When it asked for a reset.
    reset: Option<Time>,
    /// For each virtual processor, since when all of the RAM must have left the caches.
    cleans: [Option<Time>; 8],
}

enum Request {
    Reset,
    Clean,
}

fn request(frame: &Frame) -> Option<Request> {
    const HVC: u64 = 0x16;
    const SMC: u64 = 0x17;
    const SYSTEM: u64 = 0x18;
    const SYSTEM_RESET: u32 = 0x8400_0009;
    let syndrome = ESR_EL2.get();
    let field = |shift: u32, bits: u32| syndrome >> shift & ((1 << bits) - 1);
    // `op0`, `op1`, `CRn`, `CRm` and `op2`, and whether it is a read.
    let name = (field(20, 2), field(14, 3), field(10, 4), field(1, 4), field(17, 3), field(0, 1));
    let caches_are_on = |control: u64| control & 0b101 == 0b101;
    match (field(26, 6), name) {
        (HVC | SMC, _) if field(0, 16) == 0 && frame.x[0] as u32 == SYSTEM_RESET => {
            Some(Request::Reset)
        }
        // The first of a run of set/way operations. `TVM` stays set for the rest.
        (SYSTEM, (1, 0, 7, 6 | 10 | 14, 2, 0)) if HCR_EL2.get() & TVM == 0 => Some(Request::Clean),
        (SYSTEM, (3, 0, 1, 0, 0, 0)) => {
            let next = frame.get(field(5, 5) as usize);
            (caches_are_on(next) != caches_are_on(SCTLR_EL1.get())).then_some(Request::Clean)
        }
        _ => None,
    }
}

/// Passes `visit` each frame of the guest's RAM; or, if `only_used`, each that it has ever reached.
fn each_frame(
    guest: &Observed,
    only_used: bool,
    mut visit: impl FnMut(&mut Maintenance, Ma) -> Check,
) -> Check {
    maintenance::with(|maintenance| {
        guest.p2m.each(&mut |entry| {
            entry
                .pages()
                .take_while(|(pa, _)| Pa(*pa) >= virt::RAM && (entry.is_accessed() || !only_used))
                .try_for_each(|(pa, ma)| {
                    visit(maintenance, Ma(ma)).map_err(|it| it.guest(guest.id).pa(Pa(pa)))
                })
        })
    })
}

impl Shadow {
    /// An unmodified guest has trapped.
    pub fn note_duties(&mut self, system: &System) {
        let Some((task, frame)) = system.loaded else { return };
        let Some(request) = request(frame) else { return };
        let (duties, now) =
            (&mut self.watched(system.active).duties, maintenance::with(|it| it.now));
        match request {
            Request::Reset => duties.reset = duties.reset.or(Some(now)),
            Request::Clean => duties.cleans[usize::from(task.index())] = Some(now),
        }
    }

    /// Its virtual processor `index` is about to run.
    pub fn duties_are_done(&mut self, guest: &Observed, index: u8) -> Check {
        let watched = self.watched(guest.id);
        let found = |invariant: Invariant, detail| Finding::new(invariant.name(), detail);
        // Until they are stopped, its processors go on from where they were.
        let has_restarted = index == 0 && ELR_EL2.get() == watched.image.entry;
        if let Some(since) = watched.duties.reset.take_if(|_| has_restarted) {
            watched.duties = Duties::default();
            each_frame(guest, false, |it, frame| it.frames.handed_over(frame))?;
            return demand(maintenance::with(|it| it.was_broadcast(guest.id, since)), || {
                found(Invariant::ValidTlb, "a TLB may hold its entries from before its reset")
                    .guest(guest.id)
            });
        }
        let Some(since) = watched.duties.cleans[usize::from(index)].take() else { return Ok(()) };
        each_frame(guest, true, |it, frame| {
            demand(it.frames.was_cleaned(frame, since), || {
                let detail = "it cleaned or switched its caches, and a page may still be in them";
                found(Invariant::ValidCache, detail).ma(frame)
            })
        })
    }
}
