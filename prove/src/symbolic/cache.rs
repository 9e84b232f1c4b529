//! Stands in for the model's `cache.rs`. It keeps no ages, so what is proved holds for any way of
//! choosing what to evict.

use super::Cell::{self, *};
use super::{Count, GuestId, Line, Ma, ProcessorId, State, Stored, Tag, TlbEntry, Va};
use crate::logic::{Sort, Term, choose, choose_if, counted, decide};

/// The names of the two choices that the model makes by age.
pub const OLDEST_LINE: &str = "oldest_line";
pub const OLDEST_TLB_ENTRY: &str = "oldest_tlb_entry";

/// Under VIPT a set and an `ma`, and under VIVT a processor and a `va`.
#[derive(Clone, Copy)]
pub struct Slot(pub [Term; 2]);

impl PartialEq for Slot {
    fn eq(&self, other: &Self) -> bool {
        decide(self.0[0].is(other.0[0]) & self.0[1].is(other.0[1]))
    }
}

impl State {
    pub fn slot(&self, on: ProcessorId, va: Va, ma: Ma) -> Slot {
        Slot(if self.context.tagged() { [self.context.cache_set(va), ma.0] } else { [on.0, va.0] })
    }

    /// The slot that is the key of the cache's cells.
    pub fn any_slot(&self) -> Slot {
        let key = self.key(HasLine);
        Slot([key[0], key[1]])
    }

    pub fn holder(&self, slot: Slot) -> ProcessorId {
        if self.context.tagged() { self.acting } else { ProcessorId(slot.0[0]) }
    }

    /// The page of the line in `slot`. One of a line's two addresses is in its slot.
    pub fn line_ma(&self, slot: Slot) -> Ma {
        Ma(if self.context.tagged() { slot.0[1] } else { self.get(LineMa, &slot.0) })
    }

    pub fn line_va(&self, slot: Slot) -> Va {
        Va(if self.context.tagged() { self.get(LineVa, &slot.0) } else { slot.0[1] })
    }

    pub fn line(&self, slot: Slot) -> Option<Line> {
        self.has(HasLine, &slot.0).then(|| self.line_in(slot, self.has(IsDirty, &slot.0)))
    }

    fn line_in(&self, slot: Slot, dirty: bool) -> Line {
        let value = Stored(self.get(LineValue, &slot.0));
        Line { va: self.line_va(slot), ma: self.line_ma(slot), value, dirty }
    }

    /// The slot of a dirty line of `ma`, and whether it is one.
    pub(super) fn search_dirty(&self, ma: Ma) -> (Slot, Term) {
        let (Slot(key), page) = (self.any_slot(), Ma::key().0);
        let wanted = self[HasLine] & self[IsDirty] & self.line_ma(Slot(key)).0.is(page);
        let open = if self.context.tagged() { &key[..1] } else { &key };
        let chosen = choose("dirty_line", open, wanted);
        let at = |term: Term| term.with(open, &chosen).with(&[page], &[ma.0]);
        (Slot(key.map(at)), at(wanted))
    }

    pub fn dirty_line(&self, ma: Ma) -> Option<(Slot, Line)> {
        let (slot, found) = self.search_dirty(ma);
        decide(found).then(|| (slot, self.line_in(slot, true)))
    }

    /// A VIPT cache has `max_cache / ways` sets, so it fits if they do: see `sets.smt2`.
    pub fn cache_len(&self, slot: Slot) -> Count {
        if !self.context.tagged() {
            return self.occupancy(slot);
        }
        let sets_fit = self[HasLine].implies(self[Occupancy].at_most(self.context.ways().0));
        let fact = |lines: Term| sets_fit.always().implies(lines.at_most(self.context.max_cache.0));
        Count(counted("cache_len", self[HasLine].count(&self.key(HasLine)), fact))
    }

    pub fn occupancy(&self, slot: Slot) -> Count {
        Count(self.get(Occupancy, &slot.0[..1]))
    }

    pub fn oldest_line(&self, slot: Slot) -> Option<(Slot, Line)> {
        let (set, address) = (slot.0[0], self.any_slot().0[1]);
        let is_used = Term::from(1).at_most(self.occupancy(slot).0);
        let wanted = self.get(HasLine, &[set, address]);
        let oldest = Slot([set, choose_if(OLDEST_LINE, &[address], wanted, is_used)[0]]);
        Some((oldest, self.line(oldest)?))
    }

    /// The cells and the key of a TLB entry.
    fn tlb_place(on: ProcessorId, tag: Option<Tag>, va: Va) -> ([Cell; 2], Vec<Term>) {
        match tag {
            Some(Tag { table, os }) => ([HasTagged, Tagged], vec![on.0, table.0, os.0, va.0]),
            None => ([HasUntagged, Untagged], vec![on.0, va.0]),
        }
    }

    pub fn tlb_entry(&self, on: ProcessorId, tag: Option<Tag>, va: Va) -> Option<TlbEntry> {
        let (cells, key) = Self::tlb_place(on, tag, va);
        Some(TlbEntry { tag, va, ma: Ma(self.find(cells, &key)?) })
    }

    pub fn tlb_len(&self, on: ProcessorId) -> Count {
        Count(self.get(TlbLen, &[on.0]))
    }

    pub fn oldest_tlb_entry(&self) -> Option<TlbEntry> {
        let open @ [is_tagged, table, os, va] =
            [Sort::Bool, Sort::Ma, Sort::Guest, Sort::Va].map(Sort::key);
        let on = self.acting.0;
        let wanted = is_tagged
            .select(self.get(HasTagged, &[on, table, os, va]), self.get(HasUntagged, &[on, va]));
        let is_used = Term::from(1).at_most(self.tlb_len(self.acting).0);
        let oldest = choose_if(OLDEST_TLB_ENTRY, &open, wanted, is_used);
        let tag = decide(oldest[0]).then(|| Tag { table: Ma(oldest[1]), os: GuestId(oldest[2]) });
        self.tlb_entry(self.acting, tag, Va(oldest[3]))
    }

    pub fn set_line(&mut self, Slot(key): Slot, new: Option<Line>) -> &mut Self {
        self.recount(Occupancy, key[0], self.get(HasLine, &key), new.is_some());
        if let Some(Line { va, ma, value, dirty }) = new {
            self.set(LineVa, &key, va.0).set(LineMa, &key, ma.0);
            self.set(LineValue, &key, value.0).set(IsDirty, &key, dirty);
        }
        self.set(HasLine, &key, new.is_some())
    }

    pub fn empty_cache(&mut self) -> &mut Self {
        let key = if self.context.tagged() { &[][..] } else { &[self.acting.0] };
        self.set(HasLine, key, false).set(Occupancy, key, 0)
    }

    pub fn add_tlb_entry(&mut self, TlbEntry { tag, va, ma }: TlbEntry) -> &mut Self {
        self.set_tlb_entry(tag, va, Some(ma))
    }

    pub fn drop_tlb_entry(&mut self, tag: Option<Tag>, va: Va) -> &mut Self {
        self.set_tlb_entry(tag, va, None)
    }

    fn set_tlb_entry(&mut self, tag: Option<Tag>, va: Va, new: Option<Ma>) -> &mut Self {
        let (cells, key) = Self::tlb_place(self.acting, tag, va);
        self.recount(TlbLen, key[0], self.get(cells[0], &key), new.is_some());
        self.assign(cells, &key, new.map(|ma| ma.0))
    }

    pub fn empty_tlb(&mut self) -> &mut Self {
        let key = &[self.acting.0];
        self.set(HasUntagged, key, false).set(HasTagged, key, false).set(TlbLen, key, 0)
    }
}
