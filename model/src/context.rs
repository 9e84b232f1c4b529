//! What never changes in a run.

use alloc::vec::Vec;
use core::ops::Range;

use tabique_abi::layout;

use crate::{GuestId, Ma, PAGE_SIZE, Pa, Va};

/// The platform and its guests. The default has the ABI's reserved range, unlimited memory, the
/// thesis's cache and TLB, and no guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Context {
    /// A guest's place here is its id.
    pub guests: Vec<Guest>,
    /// The hypervisor's `va`. All others are accessible to guests.
    pub reserved: Range<Va>,
    /// The `ma` that exist.
    pub machine: Range<Ma>,
    pub indexing: Indexing,
    pub write_policy: WritePolicy,
    /// The most lines in the cache: at least 1.
    pub max_cache: usize,
    /// The most entries in the TLB: at least 1.
    pub max_tlb: usize,
}

/// What is fixed about one guest.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Guest {
    pub trusted: bool,
    /// † How many pages it may pin.
    pub quota: u64,
    /// † The `pa` that it can neither pin nor unpin. Its boot pages lie here, outside the quota.
    pub boot_area: Range<Pa>,
    /// Its `curr_page` at boot.
    pub first_table: Pa,
}

/// How the cache and the TLB find an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Indexing {
    /// By `va` alone. Both are emptied when the current table changes.
    Vivt,
    /// The `va` picks one of `max_cache / ways` sets, and the `ma` a line in it. † TLB entries
    /// carry a [`Tag`](crate::Tag). Both survive a change of table.
    Vipt { ways: usize },
}

/// When a `write` reaches memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WritePolicy {
    /// At once.
    Through,
    /// When its line leaves the cache, or the page is read through another line.
    Back,
}

impl Default for Context {
    fn default() -> Self {
        Self {
            guests: Vec::new(),
            reserved: layout::RESERVED..layout::LOWER_HALF_END,
            machine: Ma(0)..Ma(u64::MAX).page(),
            indexing: Indexing::Vivt,
            write_policy: WritePolicy::Through,
            max_cache: 131_072,
            max_tlb: 32_768,
        }
    }
}

impl Guest {
    /// A guest with the ABI's boot area and first table.
    pub const fn new(trusted: bool, quota: u64) -> Self {
        Self {
            trusted,
            quota,
            boot_area: Pa(0)..layout::PINNABLE,
            first_table: layout::FIRST_TABLE,
        }
    }
}

impl Context {
    /// Whether guests may use `va`.
    pub fn accessible(&self, va: Va) -> bool {
        !self.reserved.contains(&va)
    }

    /// Whether `os` is a trusted guest.
    pub fn trusted(&self, os: GuestId) -> bool {
        self.guest(os).is_some_and(|guest| guest.trusted)
    }

    /// The cache set that `va` picks. A VIVT cache is a single set.
    pub fn cache_set(&self, va: Va) -> u64 {
        (va.0 / PAGE_SIZE) % (self.max_cache / self.ways()).max(1) as u64
    }

    pub(crate) fn guest(&self, os: GuestId) -> Option<&Guest> {
        self.guests.get(usize::from(os))
    }

    pub(crate) fn quota(&self, os: GuestId) -> u64 {
        self.guest(os).map_or(0, |guest| guest.quota)
    }

    /// Whether the machine has a page at `ma`.
    pub(crate) fn has_page(&self, ma: Ma) -> bool {
        ma.offset() == 0 && self.machine.contains(&ma)
    }

    pub(crate) fn in_boot_area(&self, os: GuestId, pa: Pa) -> bool {
        self.guest(os).is_some_and(|guest| guest.boot_area.contains(&pa))
    }

    pub(crate) fn tagged(&self) -> bool {
        self.indexing != Indexing::Vivt
    }

    /// The most lines in one set.
    pub(crate) fn ways(&self) -> usize {
        match self.indexing {
            Indexing::Vivt => self.max_cache,
            Indexing::Vipt { ways } => ways.min(self.max_cache),
        }
        .max(1)
    }
}
