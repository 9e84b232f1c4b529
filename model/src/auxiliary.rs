//! † The auxiliary invariants: those of several processors, and those that the 12 lean on.

use super::Auxiliary::*;
use super::invariant::{Parts, Witness, demand};
use super::{Auxiliary, Line, Ma, Owner, ProcessorId, Slot, State, TlbEntry, Va};

type Verdict = Result<(), (Auxiliary, Witness)>;

impl State {
    /// The auxiliary invariants in their order, for the given parts of the state.
    pub(crate) fn auxiliary_parts(&self, parts: &impl Parts) -> Verdict {
        parts.processors().try_for_each(|on| self.active_once(on))?;
        parts.pages().try_for_each(|(ma, page)| self.owned_page_is_pinned(ma, page.owner))?;
        parts.entries().try_for_each(|(table, va, _)| self.only_tables_have_entries(table, va))?;
        parts.lines().try_for_each(|(slot, line)| self.dirty_line_is_alone(slot, line))?;
        parts.lines().try_for_each(|(_, line)| self.flushed_cache(line))?;
        parts.tlbs().try_for_each(|(on, entry)| self.tags_match_variant(on, entry))?;
        parts.tlbs().try_for_each(|(on, entry)| self.flushed_tlb(on, entry))
    }

    fn active_once(&self, on: ProcessorId) -> Verdict {
        let twice = self.active_on(on).is_some_and(|os| self.is_active_beside(on, os));
        demand(!twice, ActiveOnce, self.active_witness(on))
    }

    fn owned_page_is_pinned(&self, ma: Ma, owner: Owner) -> Verdict {
        let Owner::Os(os) = owner else { return Ok(()) };
        let witness = Witness { ma: Some(ma), ..Witness::guest(os) };
        demand(self.pa_of(os, ma).is_some(), OwnedPageIsPinned, witness)
    }

    fn only_tables_have_entries(&self, table: Ma, va: Va) -> Verdict {
        let holds = self.table_owner(table).is_some();
        demand(holds, OnlyTablesHaveEntries, Witness::mapped(None, va, table))
    }

    fn dirty_line_is_alone(&self, slot: Slot, Line { va, ma, .. }: Line) -> Verdict {
        let holds = self.dirty_line(ma).is_none_or(|(dirty, _)| dirty == slot);
        demand(holds, DirtyLineIsAlone, Witness::mapped(None, va, ma))
    }

    fn flushed_cache(&self, Line { va, ma, .. }: Line) -> Verdict {
        let Owner::Os(os) = self.owner(ma) else { return Ok(()) };
        let holds = !self.topology.flushes(os) || self.is_active(os);
        demand(holds, FlushedCache, Witness::mapped(Some(os), va, ma))
    }

    fn tags_match_variant(&self, on: ProcessorId, TlbEntry { tag, va, ma }: TlbEntry) -> Verdict {
        let witness = Witness::mapped(tag.map(|tag| tag.os), va, ma).on(on);
        demand(tag.is_some() == self.context.tagged(), TagsMatchVariant, witness)
    }

    fn flushed_tlb(&self, on: ProcessorId, TlbEntry { tag, va, ma }: TlbEntry) -> Verdict {
        let Some(tag) = tag else { return Ok(()) };
        let active = self.active_on(on);
        let flushed = |os| self.topology.flushes(os);
        let holds = active == Some(tag.os) || !(flushed(tag.os) || active.is_some_and(flushed));
        demand(holds, FlushedTlb, Witness::mapped(Some(tag.os), va, ma).on(on))
    }
}
