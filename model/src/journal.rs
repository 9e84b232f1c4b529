//! A record of what changed.

use alloc::vec::Vec;

use crate::{
    Activity, ExecMode, GuestId, Line, Ma, Os, Pa, Page, ProcessorId, State, TlbEntry, Va,
};

/// One change to a state. A write that changes nothing is not recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    ActiveOs { old: Option<GuestId>, new: Option<GuestId> },
    ExecMode(ExecMode),
    Activity(Activity),
    Os { os: GuestId, old: Option<Os>, new: Option<Os> },
    P2m { os: GuestId, pa: Pa, old: Option<Ma>, new: Option<Ma> },
    Page { ma: Ma, old: Page, new: Page },
    Entry { table: Ma, va: Va, old: Option<Ma>, new: Option<Ma> },
    Cache(Update<Line>),
    Tlb(Update<TlbEntry>),
}

/// A change to the cache or the TLB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update<T> {
    /// The entry is new, or was updated in place.
    Added(T),
    Dropped(T),
    Emptied,
}

/// The changes so far, if they are being recorded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Journal {
    pub is_on: bool,
    changes: Vec<Change>,
    /// For each change: the processor whose field it is, or else the one that acted.
    processors: Vec<ProcessorId>,
}

impl Journal {
    pub fn push(&mut self, processor: ProcessorId, change: Change) {
        if self.is_on {
            self.changes.push(change);
            self.processors.push(processor);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (ProcessorId, Change)> {
        self.processors.iter().copied().zip(self.changes.iter().copied())
    }

    pub fn drain(&mut self) -> impl Iterator<Item = (ProcessorId, Change)> {
        self.processors.drain(..).zip(self.changes.drain(..))
    }
}

/// How a state came about is no part of it.
impl PartialEq for Journal {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl State {
    /// Starts or stops recording changes, and discards those so far. It is off at first.
    ///
    /// A `halt` records two changes for each page and one for each mapping.
    pub fn set_journal(&mut self, on: bool) {
        self.journal = Journal { is_on: on, ..Journal::default() };
    }

    /// The changes since the journal was started or drained, oldest first.
    pub fn journal(&self) -> &[Change] {
        &self.journal.changes
    }

    /// Takes the changes out of the journal. It is empty afterwards, even if they are not read.
    pub fn drain_journal(&mut self) -> impl Iterator<Item = Change> {
        self.journal.drain().map(|(_, change)| change)
    }
}
