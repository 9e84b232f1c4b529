//! The effects that reach any number of things.

use alloc::vec::Vec;

use crate::{GuestId, Ma, Pa, State, Tag, Va};

impl State {
    /// Writes the dirty lines of the acting processor's cache to memory.
    pub(crate) fn write_back_cache(&mut self) {
        let dirty: Vec<_> = self.cache().filter(|line| line.dirty).collect();
        dirty.into_iter().for_each(|line| self.write_back(line));
    }

    /// Takes the page's lines out of every cache, and writes back those that are dirty.
    pub(crate) fn evict_synonyms(&mut self, ma: Ma) {
        while let Some((slot, line)) = { self.cache.synonyms(ma).next() } {
            self.evict(slot, line);
        }
    }

    /// Takes one translation out of every processor's TLB.
    pub(crate) fn shoot_down(&mut self, tag: Tag, va: Va) {
        for processor in self.processor_ids() {
            self.edit().drop_tlb_entry_on(processor, Some(tag), va);
        }
    }

    /// Takes all that is tagged with `table` out of every processor's TLB.
    pub(crate) fn shoot_down_table(&mut self, table: Ma) {
        for processor in self.processor_ids() {
            while let Some(entry) = { self.tlb_of_table(processor, table).next() } {
                self.edit().drop_tlb_entry_on(processor, entry.tag, entry.va);
            }
        }
    }

    pub(crate) fn clear_table(&mut self, table: Ma) {
        while let Some((va, _)) = { self.table(table).next() } {
            self.edit().set_entry(table, va, None);
        }
    }

    /// Visits each page of a guest's p2m. `visit` changes only what belongs to its page.
    pub(crate) fn for_each_page(&mut self, os: GuestId, visit: impl Fn(&mut Self, Pa, Ma)) {
        let mut from = Some(0);
        while let Some((&(_, pa), &ma)) =
            from.and_then(|pa| self.hypervisor.range((os, Pa(pa))..=(os, Pa(u64::MAX))).next())
        {
            visit(self, pa, ma);
            from = pa.0.checked_add(1);
        }
    }
}
