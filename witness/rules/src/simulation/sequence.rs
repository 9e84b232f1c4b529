//! A guest's own hits and misses: all that it could learn with a perfect clock.

use super::tlb;
use crate::GuestId;
use crate::wire::wire;

/// The most levels of cache that an access goes through.
pub const LEVELS: usize = 3;
/// The place of the TLB in [`Observation::culprits`].
pub const TLB: usize = LEVELS;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Use {
    #[default]
    Load,
    Store,
    /// The first instruction that it runs from a line.
    Fetch,
    /// The MMU reads an entry of a table for it, after a miss in the TLB.
    Walk,
    /// No access: it gets a processor, and goes on at this `va`.
    Resume,
}

wire!(enum Use { 0: Load, 1: Store, 2: Fetch, 3: Walk, 4: Resume });

/// Why a line or a translation was not there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Culprit {
    /// It had never been.
    #[default]
    Nobody,
    /// An access of this guest's took its place.
    Guest(GuestId),
    Hypervisor,
    /// A flush or an invalidation dropped it.
    Maintenance,
}

wire!(enum Culprit { 0: Nobody, 1: Guest(id), 2: Hypervisor, 3: Maintenance });

impl Culprit {
    pub(super) fn guest(self) -> Option<GuestId> {
        if let Self::Guest(id) = self { Some(id) } else { None }
    }
}

/// One access.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Observation {
    pub usage: Use,
    pub va: u64,
    pub ma: u64,
    /// How many levels of cache it missed.
    pub misses: u8,
    pub missed_tlb: bool,
    /// For each level that it missed, and last for the TLB, why.
    pub culprits: [Culprit; LEVELS + 1],
}

wire!(Observation { usage, va, ma, misses, missed_tlb, culprits });

impl Observation {
    /// How many sets the TLB has.
    pub const TLB_SETS: u32 = tlb::SETS;

    /// The guest goes on at `pc` on `processor`, which `after` had last if that is another guest.
    pub fn resume(pc: u64, processor: u8, after: Option<GuestId>) -> Self {
        let culprits = [after.map_or(Culprit::Nobody, Culprit::Guest); _];
        Self { usage: Use::Resume, va: pc, ma: processor.into(), culprits, ..Self::default() }
    }

    /// For a [`Use::Resume`], the processor, and the other guest that had it last.
    pub fn turn(&self) -> Option<(u8, Option<GuestId>)> {
        (self.usage == Use::Resume).then(|| (self.ma as u8, self.culprits[0].guest()))
    }

    /// The set of the TLB that its page belongs in.
    pub fn tlb_set(&self) -> u32 {
        tlb::set_of(self.va)
    }

    /// Why it missed the TLB.
    pub fn tlb_culprit(&self) -> Culprit {
        self.culprits[TLB]
    }
}
