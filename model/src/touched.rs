//! The parts of the present state whose validity rests on something in the journal.

use alloc::vec::Vec;
use core::mem::discriminant;

use crate::invariant::Parts;
use crate::{
    Change, GuestId, Line, Ma, Os, Pa, Page, ProcessorId, Slot, State, Tag, TlbEntry, Update, Va,
};

pub(crate) struct Touched<'a> {
    state: &'a State,
    oss: Vec<GuestId>,
    p2m: Vec<(GuestId, Pa, Ma)>,
    entries: Vec<(Ma, Va, Ma)>,
    lines: Vec<(Slot, Line)>,
    tlbs: Vec<(ProcessorId, TlbEntry)>,
    /// Pages with a new value, or a new dirty line.
    written: Vec<Ma>,
    /// Pages with a new owner or type, or that left a p2m.
    reassigned: Vec<Ma>,
    /// The processors on which another table may be the current one.
    switched: Vec<ProcessorId>,
    /// Those on which a flushed guest came or went.
    flushed: Vec<ProcessorId>,
}

impl<'a> Touched<'a> {
    /// `None` if only a search of the whole state will do.
    pub fn of(state: &'a State) -> Option<Self> {
        let mut touched = Self {
            state,
            oss: Vec::new(),
            p2m: Vec::new(),
            entries: Vec::new(),
            lines: Vec::new(),
            tlbs: Vec::new(),
            written: Vec::new(),
            reassigned: Vec::new(),
            switched: Vec::new(),
            flushed: Vec::new(),
        };
        state.journal.iter().for_each(|(on, change)| touched.add(on, change));
        (state.journal.is_on && touched.complete()).then_some(touched)
    }

    fn add(&mut self, on: ProcessorId, change: Change) {
        let state = self.state;
        match change {
            // Each processor's control fields are always checked, and a removal breaks nothing.
            Change::ExecMode(_) | Change::Activity(_) => {}
            Change::Cache(Update::Dropped(_) | Update::Emptied) => {}
            Change::Tlb(Update::Dropped(_) | Update::Emptied) => {}
            Change::Cache(Update::Added(line)) => {
                let slot = state.slot(on, line.va, line.ma);
                self.lines.extend(state.line(slot).map(|line| (slot, line)));
                self.written.extend(line.dirty.then_some(line.ma));
            }
            Change::Tlb(Update::Added(entry)) => self.add_tlb_entry(on, entry.tag, entry.va),
            Change::ActiveOs { old, new } => {
                self.switched.push(on);
                if [old, new].into_iter().flatten().any(|os| state.topology.flushes(os)) {
                    self.flushed.push(on);
                }
            }
            Change::Os { os, old, new } => {
                self.oss.push(os);
                if old.map(|it| it.curr_page) != new.map(|it| it.curr_page) {
                    self.add_switch_of(os);
                }
            }
            Change::P2m { os, pa, old, new } => {
                self.oss.push(os);
                if let Some(ma) = new {
                    self.p2m.extend(state.pas_of(os, ma).map(|pa| (os, pa, ma)));
                }
                self.reassigned.extend(old);
                if state.curr_page(os) == Some(pa) {
                    self.add_switch_of(os);
                }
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
                let tag = state.table_owner(table).map(|os| Tag { table, os });
                for on in state.processor_ids() {
                    self.lines.extend(state.virtual_line(on, va));
                    self.add_tlb_entry(on, None, va);
                    self.add_tlb_entry(on, tag, va);
                }
            }
        }
    }

    fn add_tlb_entry(&mut self, on: ProcessorId, tag: Option<Tag>, va: Va) {
        self.tlbs.extend(self.state.tlb_entry(on, tag, va).map(|entry| (on, entry)));
    }

    fn add_switch_of(&mut self, os: GuestId) {
        let state = self.state;
        self.switched.extend(state.processor_ids().filter(|&on| state.active_on(on) == Some(os)));
    }

    /// Adds what rests on the changed pages and on the current tables. Steps leave nothing there
    /// that the journal lacks. `false` means that some table maps a reassigned page by an entry
    /// that is not listed, which only a search of all tables would find.
    fn complete(&mut self) -> bool {
        let state = self.state;
        for &ma in distinct(&mut self.written) {
            self.lines.extend(state.cache.synonyms(ma));
        }
        for &ma in distinct(&mut self.reassigned) {
            for &(_, os, pa) in
                state.index.m2p.range((ma, 0, Pa(0))..=(ma, GuestId::MAX, Pa(u64::MAX)))
            {
                self.oss.push(os);
                self.p2m.push((os, pa, ma));
            }
            self.entries.extend(state.table(ma).map(|(va, to)| (ma, va, to)));
            for on in state.processor_ids() {
                self.tlbs.extend(state.tlb_of_table(on, ma).map(|entry| (on, entry)));
            }
        }
        for &on in distinct(&mut self.switched) {
            let untagged = state.processor(on).tlb.range(..=(None, Va(u64::MAX)));
            self.tlbs.extend(untagged.map(|entry| (on, entry)));
            if !state.context.tagged() {
                self.lines.extend(state.lines_on(on));
            }
        }
        for &on in distinct(&mut self.flushed) {
            self.tlbs.extend(state.processor(on).tlb.iter().map(|entry| (on, entry)));
            self.lines.extend(state.lines_on(on));
        }
        let reassigned = |entry: &&(Ma, Va, Ma)| self.reassigned.binary_search(&entry.2).is_ok();
        let listed = distinct(&mut self.entries).iter().filter(reassigned).count() as u64;
        listed == self.reassigned.iter().map(|&ma| state.index.mapped.get(ma)).sum()
    }
}

impl Parts for Touched<'_> {
    fn processors(&self) -> impl Iterator<Item = ProcessorId> {
        self.state.processor_ids()
    }

    fn oss(&self) -> impl Iterator<Item = (GuestId, Os)> {
        self.oss.iter().filter_map(|&os| Some((os, self.state.os(os)?)))
    }

    fn p2m(&self) -> impl Iterator<Item = (GuestId, Pa, Ma)> {
        self.p2m.iter().copied()
    }

    fn pages(&self) -> impl Iterator<Item = (Ma, Page)> {
        self.reassigned.iter().map(|&ma| (ma, self.state.page(ma)))
    }

    fn entries(&self) -> impl Iterator<Item = (Ma, Va, Ma)> {
        self.entries.iter().copied()
    }

    fn lines(&self) -> impl Iterator<Item = (Slot, Line)> {
        self.lines.iter().copied()
    }

    fn tlbs(&self) -> impl Iterator<Item = (ProcessorId, TlbEntry)> {
        self.tlbs.iter().copied()
    }
}

fn distinct<T: Ord>(items: &mut Vec<T>) -> &[T] {
    items.sort_unstable();
    items.dedup();
    items
}
