//! A guest's own hits and misses: all that it could learn with a perfect clock.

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
    /// Why it missed the TLB.
    pub fn tlb_culprit(&self) -> Culprit {
        self.culprits[TLB]
    }
}
