//! Stands in for the model's `check.rs`: the invariants hold if they do for any one part.

use super::invariant::Parts;
use super::{GuestId, Line, Ma, Os, Pa, Page, ProcessorId, Slot, State, Tag, TlbEntry, Va};
use crate::logic::{Term, formula};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Processor,
    Os,
    P2m,
    Page,
    Entry,
    Line,
    Untagged,
    Tagged,
}

/// The part of one kind that is at the key's variables, if the state has it.
struct OnePart<'a>(&'a State, Kind);

impl OnePart<'_> {
    fn of<T>(
        &self,
        kind: Kind,
        part: impl FnOnce(&State) -> Option<T>,
    ) -> std::option::IntoIter<T> {
        (self.1 == kind).then(|| part(self.0)).flatten().into_iter()
    }
}

impl Parts for OnePart<'_> {
    fn processors(&self) -> impl Iterator<Item = ProcessorId> {
        self.of(Kind::Processor, |_| Some(ProcessorId::key()))
    }

    fn oss(&self) -> impl Iterator<Item = (GuestId, Os)> {
        self.of(Kind::Os, |state| Some((GuestId::key(), state.os(GuestId::key())?)))
    }

    fn p2m(&self) -> impl Iterator<Item = (GuestId, Pa, Ma)> {
        let (os, pa) = (GuestId::key(), Pa::key());
        self.of(Kind::P2m, |state| Some((os, pa, state.ma_of(os, pa)?)))
    }

    fn pages(&self) -> impl Iterator<Item = (Ma, Page)> {
        self.of(Kind::Page, |state| Some((Ma::key(), state.page(Ma::key()))))
    }

    fn entries(&self) -> impl Iterator<Item = (Ma, Va, Ma)> {
        let (table, va) = (Ma::key(), Va::key());
        self.of(Kind::Entry, |state| Some((table, va, state.entry(table, va)?)))
    }

    fn lines(&self) -> impl Iterator<Item = (Slot, Line)> {
        self.of(Kind::Line, |state| Some((state.any_slot(), state.line(state.any_slot())?)))
    }

    fn tlbs(&self) -> impl Iterator<Item = (ProcessorId, TlbEntry)> {
        let on = ProcessorId::key();
        let entry = |tag| move |state: &State| Some((on, state.tlb_entry(on, tag, Va::key())?));
        let tag = Tag { table: Ma::key(), os: GuestId::key() };
        self.of(Kind::Untagged, entry(None)).chain(self.of(Kind::Tagged, entry(Some(tag))))
    }
}

impl State {
    /// `valid_all`, as a list of formulas.
    pub fn valid(&self) -> Vec<Term> {
        use Kind::*;
        let of = |kind| {
            let part = OnePart(self, kind);
            [
                formula(|| self.valid_parts(&part).is_ok()).always(),
                formula(|| self.auxiliary_parts(&part).is_ok()).always(),
            ]
        };
        [Processor, Os, P2m, Page, Entry, Line, Untagged, Tagged].into_iter().flat_map(of).collect()
    }
}
