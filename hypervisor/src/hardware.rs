//! The seam between the memory logic and the machine.
//!
//! Every change to a table, a TLB or a cache is one [`Op`] passed to [`issue`]. So the audit sees
//! what was really done without a hook at any caller, and the host tests can stand in for the machine.

use tabique_abi::{Ma, Pa, Va};

#[cfg(target_os = "none")]
use crate::arch::primitives as machine;
#[cfg(not(target_os = "none"))]
use crate::memory::tests::machine;

pub use machine::{copy_to, load, ttbr0};

/// One instruction, or one loop of the same instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    /// Writes an entry of a translation table.
    Store { slot: Ma, value: u64 },
    /// Writes `TTBR0_EL1`.
    SetTtbr0(u64),
    /// `DC ZVA` over a frame.
    Zero(Ma),
    /// `DC CIVAC` over a frame: out to the point of coherency, and out of the caches.
    Clean(Ma),
    /// `DC CISW` over every set and way of one data cache level, from 0.
    CleanLevel(u8),
    /// `IC IALLU`.
    InvalidateInstructions,
    /// A `TLBI`.
    Invalidate(Tlb),
    /// `DSB ISHST`: earlier stores are visible to the table walker.
    StoresVisible,
    /// `DSB ISH`: earlier stores and maintenance are complete.
    Complete,
    /// `ISB`: earlier register writes have taken effect.
    Synchronize,
}

/// What a `TLBI` covers. All but `Everything` act within the current VMID.
///
/// They are the local forms, since no other processor ever runs a guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tlb {
    /// `VAE1`: one page, and the table entries that lead to it.
    Va { va: Va, asid: u8 },
    /// `ASIDE1`.
    Asid(u8),
    /// `IPAS2E1`: one page's stage-2 entries, but not those combined with stage 1.
    Pa(Pa),
    /// `VMALLE1`: all of stage 1, combined entries included.
    Stage1,
    /// `VMALLS12E1`: both stages.
    Guest,
    /// `ALLE1`: every guest.
    Everything,
}

/// Does `op`.
#[inline(always)]
pub fn issue(op: Op) {
    if let Some(op) = crate::audit::intercept(op) {
        machine::execute(op);
    }
}

/// Drops from the TLB what earlier stores removed from the tables, and waits for it.
#[inline(always)]
pub fn invalidate(what: Tlb) {
    issue(Op::StoresVisible);
    issue(Op::Invalidate(what));
    issue(Op::Complete);
}

/// The same for a stage-2 entry.
#[inline(always)]
pub fn invalidate_pa(pa: Pa) {
    invalidate(Tlb::Pa(pa));
    // Combined entries are indexed by va, so none can be picked out by pa. They go second, or a
    // walk could refill them from the stale stage-2 entry.
    issue(Op::Invalidate(Tlb::Stage1));
    issue(Op::Complete);
}

/// Policy `flush`: empties `tlb`, every data cache and the instruction cache, after a switch.
#[inline(never)]
pub fn flush(tlb: Tlb) {
    issue(Op::Synchronize);
    invalidate(tlb);
    // Inner levels first: what one writes back lands in the next.
    for level in machine::data_cache_levels() {
        issue(Op::CleanLevel(level));
        issue(Op::Complete);
    }
    issue(Op::InvalidateInstructions);
    issue(Op::Complete);
}
