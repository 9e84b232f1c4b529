//! How the cache and the TLB hold their entries. `access` says when entries come and go.

use alloc::collections::{BTreeMap, BTreeSet};
use core::ops::RangeInclusive;

use crate::collections::Fifo;
use crate::{GuestId, Line, Ma, ProcessorId, State, Tag, TlbEntry, Va};

pub(crate) type Tlb = Fifo<(Option<Tag>, Va), TlbEntry>;

/// Where a line is: its set, and the address that names it there. The processors share a VIPT
/// cache. A VIVT cache is a single set, so there each processor has the set of its own number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot {
    set: u64,
    address: u64,
}

impl Slot {
    const FIRST: Self = Self { set: 0, address: 0 };
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cache {
    /// The sets that are not empty.
    sets: BTreeMap<u64, Fifo<u64, Line>>,
    /// `(ma, clean, slot)` for each line, so that a page's lines are together, dirty ones first.
    synonyms: BTreeSet<(Ma, bool, Slot)>,
}

impl State {
    /// The cache's lines, oldest first. Under VIPT, age counts within a set: they come set by set.
    pub fn cache(&self) -> impl Iterator<Item = Line> + Clone {
        self.lines_on(self.acting).map(|(_, line)| line)
    }

    /// The TLB's entries, oldest first.
    pub fn tlb(&self) -> impl Iterator<Item = TlbEntry> + Clone {
        self.processor(self.acting).tlb.iter()
    }

    /// The slot of a processor's line for `va → ma`.
    pub(crate) fn slot(&self, processor: ProcessorId, va: Va, ma: Ma) -> Slot {
        if self.context.tagged() {
            Slot { set: self.context.cache_set(va), address: ma.0 }
        } else {
            Slot { set: processor.into(), address: va.0 }
        }
    }

    /// A processor whose cache has `slot`.
    pub(crate) fn holder(&self, slot: Slot) -> ProcessorId {
        if self.context.tagged() { self.acting } else { slot.set as ProcessorId }
    }

    pub(crate) fn line(&self, slot: Slot) -> Option<Line> {
        self.cache.get(slot)
    }

    /// The lines of all caches.
    pub(crate) fn lines(&self) -> impl Iterator<Item = (Slot, Line)> + Clone {
        self.lines_in(0..=u64::MAX)
    }

    /// The lines of one processor's cache.
    pub(crate) fn lines_on(&self, on: ProcessorId) -> impl Iterator<Item = (Slot, Line)> + Clone {
        self.lines_in(if self.context.tagged() { 0..=u64::MAX } else { on.into()..=on.into() })
    }

    fn lines_in(&self, sets: RangeInclusive<u64>) -> impl Iterator<Item = (Slot, Line)> + Clone {
        let tagged = self.context.tagged();
        let address = move |line: Line| if tagged { line.ma.0 } else { line.va.0 };
        self.cache.sets.range(sets).flat_map(move |(&set, lines)| {
            lines.iter().map(move |line| (Slot { set, address: address(line) }, line))
        })
    }

    /// A dirty line of the page `ma`, in any cache.
    pub(crate) fn dirty_line(&self, ma: Ma) -> Option<(Slot, Line)> {
        self.cache.synonyms(ma).next().filter(|(_, line)| line.dirty)
    }

    /// How many lines the cache that has `slot` holds.
    pub(crate) fn cache_len(&self, slot: Slot) -> usize {
        if self.context.tagged() { self.cache.len() } else { self.occupancy(slot) }
    }

    /// How many lines share the set of `slot`.
    pub(crate) fn occupancy(&self, slot: Slot) -> usize {
        self.cache.sets.get(&slot.set).map_or(0, Fifo::len)
    }

    /// The oldest line in the set of `slot`.
    pub(crate) fn oldest_line(&self, slot: Slot) -> Option<(Slot, Line)> {
        self.lines_in(slot.set..=slot.set).next()
    }

    pub(crate) fn tlb_entry(&self, on: ProcessorId, tag: Option<Tag>, va: Va) -> Option<TlbEntry> {
        self.processor(on).tlb.get(&(tag, va))
    }

    pub(crate) fn tlb_len(&self, on: ProcessorId) -> usize {
        self.processor(on).tlb.len()
    }

    pub(crate) fn oldest_tlb_entry(&self) -> Option<TlbEntry> {
        self.tlb().next()
    }

    /// A processor's TLB entries that are tagged with `table`.
    pub(crate) fn tlb_of_table(
        &self,
        on: ProcessorId,
        table: Ma,
    ) -> impl Iterator<Item = TlbEntry> {
        let key = |os, va| (Some(Tag { table, os }), Va(va));
        self.processor(on).tlb.range(key(0, 0)..=key(GuestId::MAX, u64::MAX))
    }
}

impl Cache {
    pub fn len(&self) -> usize {
        self.synonyms.len()
    }

    fn get(&self, slot: Slot) -> Option<Line> {
        self.sets.get(&slot.set)?.get(&slot.address)
    }

    /// The lines of the page `ma`, dirty ones first.
    pub fn synonyms(&self, ma: Ma) -> impl Iterator<Item = (Slot, Line)> {
        let from_here = self.synonyms.range((ma, false, Slot::FIRST)..);
        let slots = from_here.take_while(move |line| line.0 == ma).map(|line| line.2);
        slots.filter_map(|slot| Some((slot, self.get(slot)?)))
    }

    pub fn insert(&mut self, slot: Slot, line: Line) -> Option<Line> {
        let old = self.sets.entry(slot.set).or_default().insert(slot.address, line);
        if let Some(old) = old {
            self.synonyms.remove(&(old.ma, !old.dirty, slot));
        }
        self.synonyms.insert((line.ma, !line.dirty, slot));
        old
    }

    pub fn remove(&mut self, slot: Slot) -> Option<Line> {
        let set = self.sets.get_mut(&slot.set)?;
        let line = set.remove(&slot.address)?;
        if set.len() == 0 {
            self.sets.remove(&slot.set);
        }
        self.synonyms.remove(&(line.ma, !line.dirty, slot));
        Some(line)
    }
}
