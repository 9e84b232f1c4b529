//! A record of what changed, and the check of `valid_state` on just that.

use alloc::vec::Vec;
use core::mem::discriminant;

use crate::{
    Activity, ExecMode, GuestId, Line, Ma, Os, Pa, Page, State, Tag, TlbEntry, Va, Violation,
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
pub(crate) struct Journal(Option<Vec<Change>>);

impl Journal {
    pub fn push(&mut self, change: Change) {
        if let Some(changes) = &mut self.0 {
            changes.push(change);
        }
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
        self.journal = Journal(on.then(Vec::new));
    }

    /// The changes since the journal was started or drained, oldest first.
    pub fn journal(&self) -> &[Change] {
        self.journal.0.as_deref().unwrap_or_default()
    }

    /// Takes the changes out of the journal. It is empty afterwards, even if they are not read.
    pub fn drain_journal(&mut self) -> impl Iterator<Item = Change> {
        self.journal.0.as_mut().map(|changes| changes.drain(..)).into_iter().flatten()
    }

    /// Checks the 12 invariants wherever the journal's changes could have broken them.
    ///
    /// If the state was valid when the journal was last empty, this names the same invariant as
    /// [`valid_state`](Self::valid_state), whatever steps or edits came since. After steps it costs
    /// O(changes · log n). Without a journal it checks the whole state.
    ///
    /// # Errors
    ///
    /// The first invariant that is broken.
    pub fn valid_changes(&self) -> Result<(), Violation> {
        let Some(changes) = &self.journal.0 else { return self.valid_state() };
        let mut touched = Touched::default();
        for &change in changes {
            touched.add(self, change);
        }
        if !touched.complete(self) {
            return self.valid_state();
        }
        self.valid_parts(
            touched.oss.iter().filter_map(|&os| Some((os, self.os(os)?))),
            touched.p2m.iter().copied(),
            touched.entries.iter().copied(),
            touched.cache.iter().copied(),
            touched.tlb.iter().copied(),
        )
    }
}

/// The parts of the present state whose validity rests on something that changed.
#[derive(Default)]
struct Touched {
    oss: Vec<GuestId>,
    p2m: Vec<(GuestId, Pa, Ma)>,
    entries: Vec<(Ma, Va, Ma)>,
    cache: Vec<Line>,
    tlb: Vec<TlbEntry>,
    /// Pages with a new value.
    written: Vec<Ma>,
    /// Pages with a new owner or type, or that left a p2m.
    reassigned: Vec<Ma>,
    /// Whether another table may be the current one.
    switched: bool,
}

impl Touched {
    fn add(&mut self, state: &State, change: Change) {
        match change {
            // `valid_parts` always checks the control fields, and a removal breaks nothing.
            Change::ExecMode(_) | Change::Activity(_) => {}
            Change::Cache(Update::Dropped(_) | Update::Emptied) => {}
            Change::Tlb(Update::Dropped(_) | Update::Emptied) => {}
            Change::Cache(Update::Added(line)) => self.cache.extend(state.line(line.va, line.ma)),
            Change::Tlb(Update::Added(entry)) => {
                self.tlb.extend(state.tlb.get(&(entry.tag, entry.va)))
            }
            Change::ActiveOs { .. } => self.switched = true,
            Change::Os { os, old, new } => {
                self.oss.push(os);
                let moved = old.map(|it| it.curr_page) != new.map(|it| it.curr_page);
                self.switched |= moved && state.active_os == Some(os);
            }
            Change::P2m { os, pa, old, .. } => {
                self.oss.push(os);
                self.p2m.extend(state.ma_of(os, pa).map(|ma| (os, pa, ma)));
                self.reassigned.extend(old);
                self.switched |= state.active_os == Some(os)
                    && state.os(os).is_some_and(|it| it.curr_page == pa);
            }
            Change::Page { ma, old, new } => {
                self.written.push(ma);
                if old.owner != new.owner
                    || discriminant(&old.content) != discriminant(&new.content)
                {
                    self.reassigned.push(ma);
                }
            }
            Change::Entry { table, va, .. } => {
                self.entries.extend(state.entry(table, va).map(|ma| (table, va, ma)));
                self.cache.extend(state.virtual_line(va));
                let tag = state.table_owner(table).map(|os| Tag { table, os });
                self.tlb
                    .extend([None, tag].into_iter().filter_map(|tag| state.tlb.get(&(tag, va))));
            }
        }
    }

    /// Adds what rests on the changed pages and on the current table. Steps leave nothing there
    /// that the journal lacks. `false` means that some table maps a reassigned page by an entry
    /// that is not listed, which only a search of all tables would find.
    fn complete(&mut self, state: &State) -> bool {
        for &ma in distinct(&mut self.written) {
            self.cache.extend(state.cache.synonyms(ma));
        }
        for &ma in distinct(&mut self.reassigned) {
            for &(_, os, pa) in
                state.index.m2p.range((ma, 0, Pa(0))..=(ma, GuestId::MAX, Pa(u64::MAX)))
            {
                self.oss.push(os);
                self.p2m.push((os, pa, ma));
            }
            self.entries.extend(state.table(ma).map(|(va, to)| (ma, va, to)));
            self.tlb.extend(state.tlb_of_table(ma));
        }
        if self.switched {
            self.tlb.extend(state.tlb.range(..=(None, Va(u64::MAX))));
            if !state.context.tagged() {
                self.cache.extend(state.cache());
            }
        }
        let reassigned = |entry: &&(Ma, Va, Ma)| self.reassigned.binary_search(&entry.2).is_ok();
        let listed = distinct(&mut self.entries).iter().filter(reassigned).count() as u64;
        listed == self.reassigned.iter().map(|&ma| state.index.mapped.get(ma)).sum()
    }
}

fn distinct<T: Ord>(items: &mut Vec<T>) -> &[T] {
    items.sort_unstable();
    items.dedup();
    items
}
