//! The state, and how to read it.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;

use crate::cache::{Cache, Tlb};
use crate::collections::Counts;
use crate::journal::Journal;
use crate::{Context, GuestId, Line, Ma, PAGE_SIZE, Pa, Request, Tag, TlbEntry, Va};

/// The processor's privilege.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExecMode {
    Usr,
    Svc,
}

/// Who executes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Activity {
    /// The active guest.
    Running,
    /// The hypervisor.
    Waiting,
}

/// What changes about one guest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Os {
    /// Its current page table.
    pub curr_page: Pa,
    /// Its pending call.
    pub hcall: Option<Request>,
}

/// Whose a page is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Hyp,
    Os(GuestId),
    Nobody,
}

/// What a page holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    /// Data. The value stands for the first 64-bit word, and `None` reads as 0.
    Rw(Option<u64>),
    /// A page table. [`State::table`] gives its entries.
    Pt,
    Other,
}

/// A page of machine memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Page {
    pub owner: Owner,
    pub content: Content,
}

impl Page {
    /// A page that may be pinned.
    pub const FREE: Self = Self { owner: Owner::Nobody, content: Content::Other };
}

/// The state of the platform. [`Boot`](crate::Boot) makes the first one.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub(crate) context: Arc<Context>,
    pub(crate) active_os: Option<GuestId>,
    pub(crate) aos_exec_mode: ExecMode,
    pub(crate) aos_activity: Activity,
    pub(crate) oss: BTreeMap<GuestId, Os>,
    pub(crate) hypervisor: BTreeMap<(GuestId, Pa), Ma>,
    /// The pages that are not free.
    pub(crate) memory: BTreeMap<Ma, Page>,
    /// The entries of all `PT` pages.
    pub(crate) entries: BTreeMap<(Ma, Va), Ma>,
    pub(crate) cache: Cache,
    pub(crate) tlb: Tlb,
    pub(crate) index: Index,
    pub(crate) journal: Journal,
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
        self.active_os
    }

    /// The processor's privilege.
    pub fn aos_exec_mode(&self) -> ExecMode {
        self.aos_exec_mode
    }

    /// Whether the active guest or the hypervisor executes.
    pub fn aos_activity(&self) -> Activity {
        self.aos_activity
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

    /// One page, with the value of its dirty line if it has one.
    pub fn coherent_page(&self, ma: Ma) -> Page {
        let page = self.page(ma);
        match (page.content, self.dirty_line(ma)) {
            (Content::Rw(_), Some(line)) => Page { content: Content::Rw(line.value), ..page },
            _ => page,
        }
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

    /// The page behind a guest's `curr_page`.
    pub fn current_table(&self, os: GuestId) -> Option<Ma> {
        self.ma_of(os, self.os(os)?.curr_page)
    }

    /// Where a guest's current table sends `va`, whatever the cache and the TLB say.
    pub fn translate(&self, os: GuestId, va: Va) -> Option<Ma> {
        self.entry(self.current_table(os)?, va)
    }

    /// The cache's lines, oldest first. Under VIPT, age counts within a set: they come set by set.
    pub fn cache(&self) -> impl Iterator<Item = Line> + Clone {
        self.cache.iter()
    }

    /// The TLB's entries, oldest first.
    pub fn tlb(&self) -> impl Iterator<Item = TlbEntry> + Clone {
        self.tlb.iter()
    }

    pub(crate) fn pas_of(&self, os: GuestId, ma: Ma) -> impl Iterator<Item = Pa> {
        self.index.m2p.range((ma, os, Pa(0))..=(ma, os, Pa(u64::MAX))).map(|entry| entry.2)
    }

    pub(crate) fn is_free(&self, ma: Ma) -> bool {
        ma.offset() == 0 && self.context.machine.contains(&ma) && self.page(ma) == Page::FREE
    }

    pub(crate) fn dirty_line(&self, ma: Ma) -> Option<Line> {
        self.cache.synonyms(ma).next().filter(|line| line.dirty)
    }

    /// The guest whose table `ma` is, if it is one.
    pub(crate) fn table_owner(&self, ma: Ma) -> Option<GuestId> {
        match self.page(ma) {
            Page { owner: Owner::Os(os), content: Content::Pt } => Some(os),
            _ => None,
        }
    }

    /// The TLB entries that are tagged with `table`.
    pub(crate) fn tlb_of_table(&self, table: Ma) -> impl Iterator<Item = TlbEntry> {
        let key = |os, va| (Some(Tag { table, os }), Va(va));
        self.tlb.range(key(0, 0)..=key(GuestId::MAX, u64::MAX))
    }
}
