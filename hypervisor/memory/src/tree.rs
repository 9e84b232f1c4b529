//! A three-level translation table over 39 bits. Stage 1 and stage 2 have the same shape.

use tabique_abi::{Ma, PAGE_SIZE};

use crate::descriptor::{self, INVALID};
use crate::frames::{Records, Scrubbed, Unreachable};
use crate::machine::{Machine, Op};

/// The end of the addresses that a tree translates.
pub const ADDRESS_END: u64 = 1 << 39;

/// How many bytes one entry of `level` translates.
#[inline(always)]
pub const fn span(level: u8) -> u64 {
    PAGE_SIZE << (9 * (3 - level))
}

/// The entry of `table`, at `level`, that translates `address`.
#[inline(always)]
pub fn slot(table: Ma, level: u8, address: u64) -> Ma {
    table + address / span(level) % 512 * 8
}

/// A table whose lower levels the hypervisor made, so it can follow them unchecked.
#[derive(Clone, Copy)]
pub struct Tree {
    pub root: Ma,
    /// Added to the address in a table descriptor, gives that table's frame. Stage 1 holds a `pa` there.
    to_machine: u64,
}

/// Where a walk ended: at a page or a block, or at an invalid entry.
#[derive(Clone, Copy)]
pub struct Walk {
    pub slot: Ma,
    pub level: u8,
    pub(crate) entry: u64,
}

impl Walk {
    /// The page that the address is mapped to.
    #[inline(always)]
    pub fn page(self) -> Option<u64> {
        descriptor::is_valid(self.entry).then(|| descriptor::address(self.entry))
    }

    /// How many tables mapping the address would take.
    #[inline(always)]
    pub fn missing_tables(self) -> u64 {
        (3 - self.level).into()
    }
}

impl Tree {
    /// A tree whose descriptors hold machine addresses.
    pub fn direct(root: Scrubbed) -> Self {
        Self { root: root.frame(), to_machine: 0 }
    }

    /// A tree whose descriptors say `seen` for the table in frame `real`, and so on from there.
    pub(crate) fn displaced(root: Ma, seen: u64, real: Ma) -> Self {
        Self { root, to_machine: real.0.wrapping_sub(seen) }
    }

    #[inline(always)]
    fn below(self, entry: u64) -> Ma {
        Ma(descriptor::address(entry).wrapping_add(self.to_machine))
    }

    #[inline(always)]
    fn read<M: Machine>(table: Ma, level: u8, address: u64) -> Walk {
        let slot = slot(table, level, address);
        Walk { slot, level, entry: M::load(slot) }
    }

    /// Follows `address`, which is below [`ADDRESS_END`].
    #[inline(always)]
    pub fn walk<M: Machine>(self, address: u64) -> Walk {
        let first = Self::read::<M>(self.root, 1, address);
        if !descriptor::is_valid(first.entry) {
            return first;
        }
        let second = Self::read::<M>(self.below(first.entry), 2, address);
        if !descriptor::is_valid(second.entry) {
            return second;
        }
        Self::read::<M>(self.below(second.entry), 3, address)
    }

    /// The same for a tree that may have blocks at level 2. No call's path needs to look for them.
    pub fn walk_to_leaf<M: Machine>(self, address: u64) -> Walk {
        let mut walk = Self::read::<M>(self.root, 1, address);
        while walk.level < 3 && walk.page().is_some() && !descriptor::is_block(walk.entry) {
            walk = Self::read::<M>(self.below(walk.entry), walk.level + 1, address);
        }
        walk
    }

    /// Adds the tables that `address` lacks, and gives its slot at `level`.
    #[cold]
    pub fn grow<M: Machine>(
        self,
        records: &Records,
        (address, level): (u64, u8),
        mut take: impl FnMut(&Records) -> Scrubbed,
    ) -> Ma {
        loop {
            let walk = self.walk::<M>(address);
            if walk.level >= level {
                return walk.slot;
            }
            let table = take(records).frame();
            fill::<M>(records, walk.slot, descriptor::table(table.0.wrapping_sub(self.to_machine)));
        }
    }

    /// Unlinks the tables of `address` that are empty. `invalidate` gets each one, and drops from
    /// the TLB whatever leads to it; then `release` gets it.
    #[cold]
    pub fn prune<M: Machine>(
        self,
        records: &Records,
        address: u64,
        invalidate: impl Fn(Ma),
        mut release: impl FnMut(&Records, Unreachable),
    ) {
        let first = Self::read::<M>(self.root, 1, address);
        let second = Self::read::<M>(self.below(first.entry), 2, address);
        for link in [second, first] {
            let table = self.below(link.entry);
            if records.of(table).entries() != 0 {
                return;
            }
            clear::<M>(records, link.slot);
            invalidate(table);
            release(records, Unreachable::vouch(table));
        }
    }
}

/// Makes an invalid entry valid. No TLB holds an invalid entry, so there is nothing to invalidate.
#[inline(always)]
pub fn fill<M: Machine>(records: &Records, slot: Ma, value: u64) {
    let table = records.of(slot);
    table.set_entries(table.entries() + 1);
    M::issue(Op::Store { slot, value });
    M::issue(Op::StoresVisible);
}

/// Makes a valid entry invalid, and says whether its table is empty now. The caller invalidates.
#[inline(always)]
pub fn clear<M: Machine>(records: &Records, slot: Ma) -> bool {
    let table = records.of(slot);
    let left = table.entries() - 1;
    table.set_entries(left);
    M::issue(Op::Store { slot, value: INVALID });
    left == 0
}
