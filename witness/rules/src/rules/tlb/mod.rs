//! TLB: what a processor could once walk, it may hold, until an invalidation with the right
//! operands is ordered after the change and waited for.
//!
//! A processor can walk a guest's tables from the moment that it runs the guest, or executes an
//! `AT` for it. [`tags`] keeps which tables those are, [`tables`] hears of each change to one,
//! [`stale`] follows the entries that a change leaves behind, and [`mistakes`] judges a trusted
//! guest's own maintenance.

mod mistakes;
mod stale;
mod tables;
mod tags;

use std::collections::{BTreeMap, HashSet, VecDeque};

pub use self::tables::Tables;
use crate::arm::Tlbi;
use crate::arm::tables::Regime;
use crate::state::Cpus;
use crate::{GuestId, MAX_CPUS, Site};

#[derive(Default)]
pub struct OfCpu {
    /// The VMID as of its last `ISB`.
    pub vmid: u16,
    /// When a `DSB` last made its stores visible to its own walker, and to all.
    published: [u64; 2],
    /// What its `TLBI`s will have dropped, and from which processors, at its next `DSB`.
    pending: BTreeMap<(GuestId, Target), Cpus>,
    /// Its last `TLBI`, with the operand, the place and the time.
    last: Option<(Tlbi, u64, Site, u64)>,
    /// A new entry that EL2 has stored since the last `DSB`.
    unpublished: Option<(GuestId, stale::Key, Site)>,
    /// A trusted guest's last changes that still lack a barrier.
    awaited: VecDeque<mistakes::Awaited>,
}

#[derive(Default)]
pub struct OfGuest {
    vmid: u16,
    /// The processors that may hold any entry of the guest's.
    pub held: Cpus,
    /// Those that may hold one of stage 1, or one that combines both stages.
    stage1: Cpus,
    /// Those that may still hold one from before its reset.
    old_life: Cpus,
    /// Whose stage-1 entries each processor may hold, among the guest's virtual processors.
    vcpu: [Option<u64>; MAX_CPUS],
    /// Who may hold which stage-1 tables' entries, under which ASID. With none: their global ones.
    tags: BTreeMap<(Option<u16>, Regime), Cpus>,
    stale: BTreeMap<stale::Key, stale::Stale>,
    /// An untrusted guest's pages that stage 1 has led to since stage 2 got them, by `pa`.
    translated: HashSet<u64>,
    /// Its stage 1 has had a block, so `translated` is not complete.
    has_blocks: bool,
}

/// What a `TLBI` drops, of one guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Target {
    Stale(stale::Key),
    /// The entries that combine a stale one of stage 2 with stage 1.
    Combined(stale::Key),
    Asid(u16),
    Stage1,
    Stage2,
}
