//! How the state is stored, and how to read it. `cache` has the caches and the TLBs.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::ops::Range;

use crate::cache::{Cache, Tlb};
use crate::collections::Counts;
use crate::journal::Journal;
use crate::{
    Activity, Content, Context, ExecMode, GuestId, Ma, Os, Owner, PAGE_SIZE, Pa, Page, ProcessorId,
    Topology, Va,
};

/// The state of the platform. [`Boot`](crate::Boot) makes the first one.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub(crate) context: Arc<Context>,
    pub(crate) topology: Topology,
    /// One, unless the state is a [`Multiprocessor`](crate::Multiprocessor)'s.
    pub(crate) processors: Vec<Processor>,
    /// The processor that does the next action.
    pub(crate) acting: ProcessorId,
    pub(crate) oss: BTreeMap<GuestId, Os>,
    pub(crate) hypervisor: BTreeMap<(GuestId, Pa), Ma>,
    /// The pages that are not free.
    pub(crate) memory: BTreeMap<Ma, Page>,
    /// The entries of all `PT` pages.
    pub(crate) entries: BTreeMap<(Ma, Va), Ma>,
    pub(crate) cache: Cache,
    pub(crate) index: Index,
    pub(crate) journal: Journal,
}

/// What each processor has to itself, but for a VIVT cache: that is one set of [`Cache`].
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Processor {
    pub active_os: Option<GuestId>,
    pub aos_exec_mode: ExecMode,
    pub aos_activity: Activity,
    pub tlb: Tlb,
}

/// What follows from the other fields, kept by [`Edit`](crate::Edit) so that no step searches.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Index {
    /// `hypervisor`, backwards.
    pub m2p: BTreeSet<(Ma, GuestId, Pa)>,
    /// How many table entries lead to each page.
    pub mapped: Counts<Ma>,
    /// How many pages each guest has outside its boot area.
    pub pinned: Counts<GuestId>,
}

impl State {
    /// What never changes.
    pub fn context(&self) -> &Context {
        &self.context
    }

    /// The guest that has the processor. † There is none from its `halt` to the next `switch`.
    pub fn active_os(&self) -> Option<GuestId> {
        self.active_on(self.acting)
    }

    /// The processor's privilege.
    pub fn aos_exec_mode(&self) -> ExecMode {
        self.exec_mode_on(self.acting)
    }

    /// Whether the active guest or the hypervisor executes.
    pub fn aos_activity(&self) -> Activity {
        self.activity_on(self.acting)
    }

    /// The guests that have not halted, by id.
    pub fn oss(&self) -> impl Iterator<Item = (GuestId, Os)> + Clone {
        self.oss.iter().map(|(&id, &os)| (id, os))
    }

    /// One guest, unless it has halted.
    pub fn os(&self, os: GuestId) -> Option<Os> {
        self.oss.get(&os).copied()
    }

    /// Every p2m entry, by guest and `pa`.
    pub fn hypervisor(&self) -> impl Iterator<Item = (GuestId, Pa, Ma)> + Clone {
        self.hypervisor.iter().map(|(&(os, pa), &ma)| (os, pa, ma))
    }

    /// One guest's p2m, by `pa`.
    pub fn p2m(&self, os: GuestId) -> impl Iterator<Item = (Pa, Ma)> + Clone {
        self.hypervisor.range((os, Pa(0))..=(os, Pa(u64::MAX))).map(|(&(_, pa), &ma)| (pa, ma))
    }

    /// The page that a guest has at `pa`.
    pub fn ma_of(&self, os: GuestId, pa: Pa) -> Option<Ma> {
        self.hypervisor.get(&(os, pa)).copied()
    }

    /// Where a guest has the page `ma`.
    pub fn pa_of(&self, os: GuestId, ma: Ma) -> Option<Pa> {
        self.pas_of(os, ma).next()
    }

    /// Whether any table has an entry that leads to `ma`.
    pub fn is_mapped(&self, ma: Ma) -> bool {
        self.index.mapped.get(ma) != 0
    }

    /// How much of its quota a guest uses.
    pub fn pinned(&self, os: GuestId) -> u64 {
        self.index.pinned.get(os)
    }

    /// The pages that are not free, by `ma`.
    pub fn memory(&self) -> impl Iterator<Item = (Ma, Page)> + Clone {
        self.memory.iter().map(|(&ma, &page)| (ma, page))
    }

    /// One page, as memory holds it.
    pub fn page(&self, ma: Ma) -> Page {
        self.memory.get(&ma).copied().unwrap_or(Page::FREE)
    }

    /// A free page for `page_pin`. It searches only if the machine's last page is in use.
    pub fn free_ma(&self) -> Option<Ma> {
        let machine = &self.context.machine;
        let after = |ma: &Ma| Ma(ma.0.saturating_add(PAGE_SIZE));
        let used = self.memory.keys();
        used.rev().map(after).chain([machine.start]).find(|&ma| self.is_free(ma))
    }

    /// Every entry `(table, va, ma)` of every table, in order.
    pub fn entries(&self) -> impl Iterator<Item = (Ma, Va, Ma)> + Clone {
        self.entries.iter().map(|(&(table, va), &ma)| (table, va, ma))
    }

    /// The entries of one `PT` page, by `va`.
    pub fn table(&self, table: Ma) -> impl DoubleEndedIterator<Item = (Va, Ma)> + Clone {
        self.entries.range((table, Va(0))..=(table, Va(u64::MAX))).map(|(&(_, va), &ma)| (va, ma))
    }

    /// Where `table` sends `va`.
    pub fn entry(&self, table: Ma, va: Va) -> Option<Ma> {
        self.entries.get(&(table, va)).copied()
    }

    pub(crate) fn processor_ids(&self) -> Range<ProcessorId> {
        0..self.topology.processors()
    }

    pub(crate) fn processor(&self, processor: ProcessorId) -> &Processor {
        &self.processors[usize::from(processor)]
    }

    pub(crate) fn active_on(&self, processor: ProcessorId) -> Option<GuestId> {
        self.processor(processor).active_os
    }

    pub(crate) fn exec_mode_on(&self, processor: ProcessorId) -> ExecMode {
        self.processor(processor).aos_exec_mode
    }

    pub(crate) fn activity_on(&self, processor: ProcessorId) -> Activity {
        self.processor(processor).aos_activity
    }

    /// Whether some processor has `os` as its active guest.
    pub(crate) fn is_active(&self, os: GuestId) -> bool {
        self.processors.iter().any(|processor| processor.active_os == Some(os))
    }

    /// Whether one other than `processor` has.
    pub(crate) fn is_active_beside(&self, processor: ProcessorId, os: GuestId) -> bool {
        self.processor_ids().any(|other| other != processor && self.active_on(other) == Some(os))
    }

    pub(crate) fn curr_page(&self, os: GuestId) -> Option<Pa> {
        self.os(os).map(|record| record.curr_page)
    }

    pub(crate) fn owner(&self, ma: Ma) -> Owner {
        self.page(ma).owner
    }

    pub(crate) fn content(&self, ma: Ma) -> Content {
        self.page(ma).content
    }

    pub(crate) fn pas_of(&self, os: GuestId, ma: Ma) -> impl Iterator<Item = Pa> {
        self.index.m2p.range((ma, os, Pa(0))..=(ma, os, Pa(u64::MAX))).map(|entry| entry.2)
    }

    /// The reserved `va` are one range, so only the first and last entries need a look.
    pub(crate) fn has_accessible_entries(&self, table: Ma) -> bool {
        let mut entries = self.table(table);
        [entries.next(), entries.next_back()]
            .into_iter()
            .flatten()
            .any(|(va, _)| self.context.accessible(va))
    }
}
