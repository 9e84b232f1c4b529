//! The seam between the memory logic and the machine.
//!
//! Every change to a table, a TLB or a cache is one [`Op`] passed to [`Machine::issue`]. So an upper
//! layer can watch what is done without a hook at any caller, and the host tests can stand in for
//! the machine.

use tabique_abi::{Error, Ma, Pa, Va};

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
    /// `IC IALLUIS`: the same on every processor.
    BroadcastInstructions,
    /// A `TLBI` on this processor.
    Invalidate(Tlb),
    /// `TLBI VMALLS12E1IS`: [`Tlb::Guest`] on every processor.
    Broadcast,
    /// `DSB ISHST`: earlier stores are visible to the table walker.
    StoresVisible,
    /// `DSB ISH`: earlier stores and maintenance are complete.
    Complete,
    /// `ISB`: earlier register writes have taken effect.
    Synchronize,
}

/// What a `TLBI` covers. All but `Everything` act within the current VMID.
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

/// What the memory logic needs of the machine. Nothing of it is looked up at run time.
pub trait Machine {
    /// Does `op`.
    fn issue(op: Op);

    /// Reads an aligned word.
    fn load(at: Ma) -> u64;

    /// Copies `bytes` into one frame.
    fn copy_to(at: Ma, bytes: &[u8]);

    /// The real `TTBR0_EL1`.
    fn ttbr0() -> u64;

    /// The levels, from 0, that have a data or unified cache before the point of coherency.
    fn data_cache_levels() -> impl Iterator<Item = u8>;

    /// Whether guests run with `HCR_EL2.FWB`, under which stage 2 encodes memory types another way.
    fn forces_write_back() -> bool {
        false
    }

    /// [`Op::Zero`] and then [`Op::Clean`], which a machine may do a line at a time.
    fn zero_and_clean(frame: Ma) {
        Self::issue(Op::Zero(frame));
        Self::issue(Op::Clean(frame));
    }

    /// Decides one of an operation's conditions.
    #[inline(always)]
    fn require(holds: bool, otherwise: Error) -> Result<(), Error> {
        if holds { Ok(()) } else { Err(otherwise) }
    }

    /// Drops from the TLB what earlier stores removed from the tables, and waits for it.
    #[inline(always)]
    fn invalidate(what: Tlb) {
        Self::issue(Op::StoresVisible);
        Self::issue(Op::Invalidate(what));
        Self::issue(Op::Complete);
    }

    /// Drops all of the current guest's entries from every processor's TLB, and waits for it.
    #[inline(always)]
    fn broadcast() {
        Self::issue(Op::StoresVisible);
        Self::issue(Op::Broadcast);
        Self::issue(Op::Complete);
    }

    /// [`Self::invalidate`] for a stage-2 entry.
    #[inline(always)]
    fn invalidate_pa(pa: Pa) {
        Self::invalidate(Tlb::Pa(pa));
        // Combined entries are indexed by va, so none can be picked out by pa. They go second, or a
        // walk could refill them from the stale stage-2 entry.
        Self::issue(Op::Invalidate(Tlb::Stage1));
        Self::issue(Op::Complete);
    }

    /// Policy `flush`: empties `tlb`, every data cache and the instruction cache, after a switch.
    #[inline(never)]
    fn flush(tlb: Tlb) {
        Self::issue(Op::Synchronize);
        Self::invalidate(tlb);
        // Inner levels first: what one writes back lands in the next.
        for level in Self::data_cache_levels() {
            Self::issue(Op::CleanLevel(level));
            Self::issue(Op::Complete);
        }
        Self::issue(Op::InvalidateInstructions);
        Self::issue(Op::Complete);
    }
}
