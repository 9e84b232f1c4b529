//! How the cache and the TLB hold their entries. `access` says when entries come and go.

use alloc::collections::{BTreeMap, BTreeSet};

use crate::collections::Fifo;
use crate::{Context, GuestId, Ma, Va};

/// A cached `RW` page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    pub va: Va,
    /// The page that the line was filled from, and is written back to.
    pub ma: Ma,
    pub value: Option<u64>,
    /// Whether memory has yet to get the value. Only under write-back.
    pub dirty: bool,
}

/// † Whose translation a TLB entry is, under VIPT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag {
    /// The `PT` page.
    pub table: Ma,
    pub os: GuestId,
}

/// A cached translation. Without a tag it speaks for the current table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TlbEntry {
    pub tag: Option<Tag>,
    pub va: Va,
    pub ma: Ma,
}

pub(crate) type Tlb = Fifo<(Option<Tag>, Va), TlbEntry>;

/// Where a line is: its set, and the address that names it there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot {
    set: u64,
    address: u64,
}

impl Slot {
    const FIRST: Self = Self { set: 0, address: 0 };

    /// The slot of a line for `va → ma`.
    pub fn of(context: &Context, va: Va, ma: Ma) -> Self {
        Self { set: context.cache_set(va), address: if context.tagged() { ma.0 } else { va.0 } }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Cache {
    /// The sets that are not empty.
    sets: BTreeMap<u64, Fifo<u64, Line>>,
    /// `(ma, clean, slot)` for each line, so that a page's lines are together, dirty ones first.
    synonyms: BTreeSet<(Ma, bool, Slot)>,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.synonyms.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Line> + Clone {
        self.sets.values().flat_map(Fifo::iter)
    }

    pub fn get(&self, slot: Slot) -> Option<Line> {
        self.sets.get(&slot.set)?.get(&slot.address)
    }

    /// The lines of the page `ma`, dirty ones first.
    pub fn synonyms(&self, ma: Ma) -> impl Iterator<Item = Line> {
        let from_here = self.synonyms.range((ma, false, Slot::FIRST)..);
        from_here.take_while(move |line| line.0 == ma).filter_map(|line| self.get(line.2))
    }

    /// How many lines share the set of `slot`.
    pub fn occupancy(&self, slot: Slot) -> usize {
        self.sets.get(&slot.set).map_or(0, Fifo::len)
    }

    /// The oldest line in the set of `slot`.
    pub fn oldest(&self, slot: Slot) -> Option<Line> {
        self.sets.get(&slot.set)?.iter().next()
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
