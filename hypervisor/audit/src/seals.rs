//! Which of a trusted guest's tables may have changed since its last exit.
//!
//! ARMv8.0 keeps no record of the pages that were written, and comparing them all would make each
//! exit cost as much as the guest has tables. So a large guest's idle tables are *sealed*: stage 2
//! makes them read-only. The next store to one traps, the seal comes off, and the guest repeats the
//! store. Neither the model nor the hypervisor hears of that trap.

use alloc::collections::{BTreeSet, VecDeque};

use aarch64_cpu::registers::{ESR_EL2, Readable};
use tabique_abi::Pa;

use super::walker::Walker;
use tabique_arch::primitives::{execute, store};
use tabique_arch::syndrome::{self, Trap};
use tabique_core::exits::fault_addresses;
use tabique_memory::descriptor::Descriptor::S2AP;
use tabique_memory::tree;
use tabique_memory::{Op, Tlb};

/// How many tables stay open. With more, the cheapest exit would cost over twice a small guest's.
const KEPT_OPEN: usize = 8;

/// Each table is open or sealed. A seal changes only while its guest has the processor.
pub struct Seals {
    p2m: Walker,
    open: BTreeSet<Pa>,
    sealed: BTreeSet<Pa>,
    /// The tables that were written last, the latest at the back.
    recent: VecDeque<Pa>,
}

impl Seals {
    pub fn new(p2m: Walker) -> Self {
        Self { p2m, open: BTreeSet::new(), sealed: BTreeSet::new(), recent: VecDeque::new() }
    }

    /// The first open table, or the one after `last`.
    pub fn next_open(&self, last: Option<Pa>) -> Option<Pa> {
        self.open.range(last.map_or(Pa(0), |last| last.plus_pages(1))..).next().copied()
    }

    pub fn is_sealed(&self, pa: Pa) -> bool {
        self.sealed.contains(&pa)
    }

    /// `table` is new, or has been written.
    pub fn written(&mut self, table: Pa) {
        self.open.insert(table);
        self.recent.retain(|other| *other != table);
        if self.recent.len() == KEPT_OPEN {
            self.recent.pop_front();
        }
        self.recent.push_back(table);
    }

    /// The page is no longer a table, and perhaps no longer pinned.
    pub fn forget(&mut self, table: Pa) {
        self.open.remove(&table);
        set_writable(self.p2m, self.sealed.take(&table), true);
    }

    /// Seals all but the recent tables. Their copies must be up to date.
    pub fn seal_idle(&mut self) {
        if self.open.len() > KEPT_OPEN {
            let idle = self.open.extract_if(.., |table| !self.recent.contains(table));
            set_writable(self.p2m, idle.inspect(|table| _ = self.sealed.insert(*table)), false);
        }
    }

    pub fn unseal_all(&mut self) {
        let tables = core::mem::take(&mut self.sealed).into_iter();
        set_writable(self.p2m, tables.inspect(|table| _ = self.open.insert(*table)), true);
    }

    /// Whether a seal may have caused the present trap. If so it is off, and the guest can try again.
    pub fn absorb_trap(&mut self) -> bool {
        if self.sealed.is_empty() {
            return false;
        }
        let Trap::Abort(abort) = syndrome::decode(ESR_EL2.get()) else { return false };
        if !abort.permission {
            return false;
        }
        match self.sealed.take(&fault_addresses(abort).1.page()) {
            Some(table) => {
                set_writable(self.p2m, [table], true);
                self.written(table);
            }
            // The store may have gone by a stale TLB entry, so that `AT` names another page.
            // If no seal was the cause, it traps again, and that time the hypervisor takes it.
            None => self.unseal_all(),
        }
        true
    }
}

/// Changes stage 2 without [`issue`](tabique_memory::issue), since this is not the hypervisor's
/// work, and must not count as its maintenance. Permissions alone need no break-before-make.
fn set_writable(p2m: Walker, tables: impl IntoIterator<Item = Pa>, writable: bool) {
    let access = if writable { S2AP::ReadWrite } else { S2AP::ReadOnly };
    let mut changed = false;
    for leaf in tables.into_iter().filter_map(|table| p2m.leaf(table.0)) {
        store(tree::slot(leaf.table, leaf.level, leaf.address), access.modify(leaf.value));
        changed = true;
    }
    if changed {
        // Entries that combine both stages cannot be picked out by pa, so all of the guest's go.
        [Op::StoresVisible, Op::Invalidate(Tlb::Guest), Op::Complete].into_iter().for_each(execute);
    }
}
