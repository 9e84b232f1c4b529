//! The only code that writes to a state. It keeps the indexes and the journal, and checks nothing.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec;

use crate::cache::{Cache, Slot, Tlb};
use crate::collections::assign;
use crate::state::Processor;
use crate::{
    Activity, Change, Content, Context, ExecMode, GuestId, Line, Ma, Os, Pa, Page, ProcessorId,
    State, Tag, TlbEntry, Topology, Update, Va,
};

impl State {
    /// A state with no guest and all memory free, to [`edit`](Self::edit).
    pub fn blank(context: impl Into<Arc<Context>>) -> Self {
        Self::blank_on(context.into(), Topology::new(1))
    }

    pub(crate) fn blank_on(context: Arc<Context>, topology: Topology) -> Self {
        let idle = Processor {
            active_os: None,
            aos_exec_mode: ExecMode::Svc,
            aos_activity: Activity::Waiting,
            tlb: Tlb::default(),
        };
        Self {
            context,
            topology,
            processors: vec![idle; topology.processors().into()],
            acting: 0,
            oss: BTreeMap::new(),
            hypervisor: BTreeMap::new(),
            memory: BTreeMap::new(),
            entries: BTreeMap::new(),
            cache: Cache::default(),
            index: Default::default(),
            journal: Default::default(),
        }
    }

    /// Sets fields directly, **outside the model's rules**: the result may be invalid.
    pub fn edit(&mut self) -> Edit<'_> {
        Edit(self)
    }
}

/// Unchecked writes to a state, to describe a machine that may be wrong or to test an invariant.
///
/// Each method changes the one thing that it names: nothing is evicted, written back or flushed.
#[derive(Debug)]
pub struct Edit<'a>(&'a mut State);

impl Edit<'_> {
    /// Sets `active_os`.
    pub fn set_active_os(&mut self, new: Option<GuestId>) -> &mut Self {
        let old = core::mem::replace(&mut self.processor(self.0.acting).active_os, new);
        self.note(old != new, Change::ActiveOs { old, new })
    }

    /// Sets `aos_exec_mode`.
    pub fn set_exec_mode(&mut self, new: ExecMode) -> &mut Self {
        let old = core::mem::replace(&mut self.processor(self.0.acting).aos_exec_mode, new);
        self.note(old != new, Change::ExecMode(new))
    }

    /// Sets `aos_activity`.
    pub fn set_activity(&mut self, new: Activity) -> &mut Self {
        let old = core::mem::replace(&mut self.processor(self.0.acting).aos_activity, new);
        self.note(old != new, Change::Activity(new))
    }

    /// Sets or removes a guest's record.
    pub fn set_os(&mut self, os: GuestId, new: Option<Os>) -> &mut Self {
        let old = assign(&mut self.0.oss, os, new);
        self.note(old != new, Change::Os { os, old, new })
    }

    /// Sets or removes an entry of a guest's p2m.
    pub fn set_p2m(&mut self, os: GuestId, pa: Pa, new: Option<Ma>) -> &mut Self {
        let State { context, hypervisor, index, .. } = self.0;
        let old = assign(hypervisor, (os, pa), new);
        if let Some(ma) = old {
            index.m2p.remove(&(ma, os, pa));
        }
        if let Some(ma) = new {
            index.m2p.insert((ma, os, pa));
        }
        match (old, new) {
            _ if context.in_boot_area(os, pa) => {}
            (None, Some(_)) => index.pinned.add(os),
            (Some(_), None) => index.pinned.remove(os),
            _ => {}
        }
        self.note(old != new, Change::P2m { os, pa, old, new })
    }

    /// Sets a page's owner and content.
    pub fn set_page(&mut self, ma: Ma, new: Page) -> &mut Self {
        let old = assign(&mut self.0.memory, ma, (new != Page::FREE).then_some(new))
            .unwrap_or(Page::FREE);
        self.note(old != new, Change::Page { ma, old, new })
    }

    /// Sets or removes an entry of a table. The invariants judge it while `table` is a guest's `PT`.
    pub fn set_entry(&mut self, table: Ma, va: Va, new: Option<Ma>) -> &mut Self {
        let old = assign(&mut self.0.entries, (table, va), new);
        if let Some(ma) = old {
            self.0.index.mapped.remove(ma);
        }
        if let Some(ma) = new {
            self.0.index.mapped.add(ma);
        }
        self.note(old != new, Change::Entry { table, va, old, new })
    }

    /// Adds the youngest line, or updates in place the one with the same key.
    pub fn add_line(&mut self, line: Line) -> &mut Self {
        self.set_line(self.0.slot(self.0.acting, line.va, line.ma), Some(line))
    }

    /// Removes the line with the same key as `line`.
    pub fn drop_line(&mut self, line: Line) -> &mut Self {
        self.set_line(self.0.slot(self.0.acting, line.va, line.ma), None)
    }

    /// Removes every line.
    pub fn empty_cache(&mut self) -> &mut Self {
        let State { acting, .. } = *self.0;
        let held = self.0.cache_len(self.0.slot(acting, Va(0), Ma(0)));
        if held == self.0.cache.len() {
            self.0.cache = Cache::default();
        }
        while let Some((slot, _)) = { self.0.lines_on(acting).next() } {
            self.0.cache.remove(slot);
        }
        self.note(held > 0, Change::Cache(Update::Emptied))
    }

    /// Adds the youngest TLB entry, or updates in place the one with the same tag and `va`.
    pub fn add_tlb_entry(&mut self, entry: TlbEntry) -> &mut Self {
        let old = self.processor(self.0.acting).tlb.insert((entry.tag, entry.va), entry);
        self.note(old != Some(entry), Change::Tlb(Update::Added(entry)))
    }

    /// Removes a TLB entry.
    pub fn drop_tlb_entry(&mut self, tag: Option<Tag>, va: Va) -> &mut Self {
        self.drop_tlb_entry_on(self.0.acting, tag, va);
        self
    }

    /// Removes every TLB entry.
    pub fn empty_tlb(&mut self) -> &mut Self {
        let old = core::mem::take(&mut self.processor(self.0.acting).tlb);
        self.note(old.len() > 0, Change::Tlb(Update::Emptied))
    }

    pub(crate) fn set_content(&mut self, ma: Ma, content: Content) -> &mut Self {
        self.set_page(ma, Page { content, ..self.0.page(ma) })
    }

    pub(crate) fn set_line(&mut self, slot: Slot, new: Option<Line>) -> &mut Self {
        let update = match new {
            Some(line) => (self.0.cache.insert(slot, line) != new).then_some(Update::Added(line)),
            None => self.0.cache.remove(slot).map(Update::Dropped),
        };
        if let Some(update) = update {
            self.0.journal.push(self.0.holder(slot), Change::Cache(update));
        }
        self
    }

    pub(crate) fn drop_tlb_entry_on(&mut self, on: ProcessorId, tag: Option<Tag>, va: Va) {
        if let Some(old) = self.processor(on).tlb.remove(&(tag, va)) {
            self.0.journal.push(on, Change::Tlb(Update::Dropped(old)));
        }
    }

    fn processor(&mut self, processor: ProcessorId) -> &mut Processor {
        &mut self.0.processors[usize::from(processor)]
    }

    fn note(&mut self, changed: bool, change: Change) -> &mut Self {
        if changed {
            self.0.journal.push(self.0.acting, change);
        }
        self
    }
}
