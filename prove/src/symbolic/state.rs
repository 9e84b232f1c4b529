//! Stands in for the model's `state.rs`, and for its `edit.rs` but for the cache and the TLB.

use super::Cell::{self, *};
use super::{
    Activity, Content, Count, ExecMode, GuestId, Ma, Os, Owner, Pa, Page, PageType, ProcessorId,
    Request, State, Stored, Va,
};
use crate::logic::{Sort, Term, choose, decide};

/// The call of this kind, if it is one.
pub fn call(kind: Term, va: Va, pa: Pa) -> Option<Request> {
    let number = (0..Sort::CALLS - 1).find(|&number| decide(kind.is(Sort::Call.literal(number))));
    Some(match number {
        Some(0) => return None,
        Some(1) => Request::New { va, pa },
        Some(2) => Request::Del { va },
        Some(3) => Request::Lswitch { pa },
        Some(4) => Request::PagePin { pa, page_type: PageType::Rw },
        Some(5) => Request::PagePin { pa, page_type: PageType::Pt },
        _ => Request::PageUnpin { pa },
    })
}

impl State {
    /// A map's value, if it has one there.
    pub(super) fn find(&self, [has, cell]: [Cell; 2], key: &[Term]) -> Option<Term> {
        self.has(has, key).then(|| self.get(cell, key))
    }

    /// Whether `wanted` holds for some values of `variables`, with its others set as `given`.
    fn there_is(name: &str, variables: &[Term], wanted: Term, given: [&[Term]; 2]) -> bool {
        let chosen = choose(name, variables, wanted);
        decide(wanted.with(variables, &chosen).with(given[0], given[1]))
    }

    pub fn active_os(&self) -> Option<GuestId> {
        self.active_on(self.acting)
    }

    pub fn aos_activity(&self) -> Activity {
        self.activity_on(self.acting)
    }

    pub fn active_on(&self, on: ProcessorId) -> Option<GuestId> {
        self.find([HasActive, Active], &[on.0]).map(GuestId)
    }

    pub fn exec_mode_on(&self, on: ProcessorId) -> ExecMode {
        if self.has(IsUsr, &[on.0]) { ExecMode::Usr } else { ExecMode::Svc }
    }

    pub fn activity_on(&self, on: ProcessorId) -> Activity {
        if self.has(IsRunning, &[on.0]) { Activity::Running } else { Activity::Waiting }
    }

    pub fn is_active(&self, os: GuestId) -> bool {
        let (on, guest) = (Sort::Processor.key(), Sort::Guest.key());
        let wanted = self[HasActive] & self[Active].is(guest);
        Self::there_is("processor_of", &[on], wanted, [&[guest], &[os.0]])
    }

    pub fn is_active_beside(&self, processor: ProcessorId, os: GuestId) -> bool {
        let (on, guest, this) =
            (Sort::Processor.key(), Sort::Guest.key(), Sort::Processor.variable(1));
        let wanted = self[HasActive] & self[Active].is(guest) & !on.is(this);
        Self::there_is("other_processor_of", &[on], wanted, [&[this, guest], &[processor.0, os.0]])
    }

    pub fn os(&self, os: GuestId) -> Option<Os> {
        let get = |cell| self.get(cell, &[os.0]);
        let curr_page = self.curr_page(os)?;
        Some(Os { curr_page, hcall: call(get(Call), Va(get(CallVa)), Pa(get(CallPa))) })
    }

    pub fn curr_page(&self, os: GuestId) -> Option<Pa> {
        self.find([HasOs, CurrPage], &[os.0]).map(Pa)
    }

    pub fn ma_of(&self, os: GuestId, pa: Pa) -> Option<Ma> {
        self.find([HasPa, P2m], &[os.0, pa.0]).map(Ma)
    }

    /// A `pa` of `os` for `ma`, and whether it is one.
    pub(super) fn search_p2m(&self, os: GuestId, ma: Ma) -> (Pa, Term) {
        let (guest, pa, page) = (Sort::Guest.key(), Sort::Pa.key(), Sort::Ma.key());
        let wanted = self[HasPa] & self[P2m].is(page);
        let chosen = choose("pa_of", &[pa], wanted)[0].with(&[guest, page], &[os.0, ma.0]);
        (Pa(chosen), wanted.with(&[guest, pa, page], &[os.0, chosen, ma.0]))
    }

    pub fn pa_of(&self, os: GuestId, ma: Ma) -> Option<Pa> {
        let (pa, found) = self.search_p2m(os, ma);
        decide(found).then_some(pa)
    }

    pub fn pinned(&self, os: GuestId) -> Count {
        Count(self.get(Pinned, &[os.0]))
    }

    pub fn page(&self, ma: Ma) -> Page {
        Page { owner: self.owner(ma), content: self.content(ma) }
    }

    pub fn owner(&self, ma: Ma) -> Owner {
        if self.has(IsHyp, &[ma.0]) {
            return Owner::Hyp;
        }
        self.find([IsOwned, Cell::Owner], &[ma.0])
            .map_or(Owner::Nobody, |os| Owner::Os(GuestId(os)))
    }

    pub fn content(&self, ma: Ma) -> Content {
        match self.find([IsRw, Cell::Stored], &[ma.0]) {
            Some(stored) => Content::Rw(Stored(stored)),
            None if self.has(IsPt, &[ma.0]) => Content::Pt,
            None => Content::Other,
        }
    }

    pub fn entry(&self, table: Ma, va: Va) -> Option<Ma> {
        self.find([HasEntry, Entry], &[table.0, va.0]).map(Ma)
    }

    pub fn is_mapped(&self, ma: Ma) -> bool {
        let wanted = self[HasEntry] & self[Entry].is(ma.0);
        Self::there_is("mapping_of", &self.key(Entry), wanted, [&[], &[]])
    }

    pub fn has_accessible_entries(&self, table: Ma) -> bool {
        let va = Va::key();
        let wanted = self.get(HasEntry, &[table.0, va.0]) & self.context.is_accessible(va);
        Self::there_is("accessible_entry_of", &[va.0], wanted, [&[], &[]])
    }

    pub fn set_active_os(&mut self, new: Option<GuestId>) -> &mut Self {
        self.assign([HasActive, Active], &[self.acting.0], new.map(|os| os.0))
    }

    pub fn set_exec_mode(&mut self, new: ExecMode) -> &mut Self {
        self.set(IsUsr, &[self.acting.0], new == ExecMode::Usr)
    }

    pub fn set_activity(&mut self, new: Activity) -> &mut Self {
        self.set(IsRunning, &[self.acting.0], new == Activity::Running)
    }

    pub fn set_os(&mut self, os: GuestId, new: Option<Os>) -> &mut Self {
        let (kind, va, pa) = match new.and_then(|record| record.hcall) {
            None => (0, None, None),
            Some(Request::New { va, pa }) => (1, Some(va), Some(pa)),
            Some(Request::Del { va }) => (2, Some(va), None),
            Some(Request::Lswitch { pa }) => (3, None, Some(pa)),
            Some(Request::PagePin { pa, page_type: PageType::Rw }) => (4, None, Some(pa)),
            Some(Request::PagePin { pa, page_type: PageType::Pt }) => (5, None, Some(pa)),
            Some(Request::PageUnpin { pa }) => (6, None, Some(pa)),
        };
        va.into_iter().for_each(|va| _ = self.set(CallVa, &[os.0], va.0));
        pa.into_iter().for_each(|pa| _ = self.set(CallPa, &[os.0], pa.0));
        self.set(Call, &[os.0], Sort::Call.literal(kind));
        self.assign([HasOs, CurrPage], &[os.0], new.map(|record| record.curr_page.0))
    }

    pub fn set_p2m(&mut self, os: GuestId, pa: Pa, new: Option<Ma>) -> &mut Self {
        let (key, old) = ([os.0, pa.0], self[Pinned]);
        self.recount(Pinned, os.0, self.get(HasPa, &key), new.is_some());
        self[Pinned] = self.context.is_in_boot_area(os, pa).select(old, self[Pinned]);
        self.assign([HasPa, P2m], &key, new.map(|ma| ma.0))
    }

    pub fn set_page(&mut self, ma: Ma, Page { owner, content }: Page) -> &mut Self {
        let os = if let Owner::Os(os) = owner { Some(os.0) } else { None };
        self.set(IsHyp, &[ma.0], matches!(owner, Owner::Hyp));
        self.assign([IsOwned, Cell::Owner], &[ma.0], os).set_content(ma, content)
    }

    pub fn set_content(&mut self, ma: Ma, content: Content) -> &mut Self {
        let stored = if let Content::Rw(stored) = content { Some(stored.0) } else { None };
        self.set(IsPt, &[ma.0], matches!(content, Content::Pt));
        self.assign([IsRw, Cell::Stored], &[ma.0], stored)
    }

    pub fn set_entry(&mut self, table: Ma, va: Va, new: Option<Ma>) -> &mut Self {
        self.assign([HasEntry, Entry], &[table.0, va.0], new.map(|ma| ma.0))
    }
}
