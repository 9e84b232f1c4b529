//! The 12 invariants of `valid_state`. Each is a demand on one part of the state at a time.

use super::Invariant::*;
use super::{
    Activity, Content, ExecMode, GuestId, Invariant, Line, Ma, Os, Owner, Pa, Page, ProcessorId,
    Slot, State, Tag, TlbEntry, Va, WritePolicy,
};

/// Some of a state's parts, or all.
pub(crate) trait Parts {
    fn processors(&self) -> impl Iterator<Item = ProcessorId>;
    fn oss(&self) -> impl Iterator<Item = (GuestId, Os)>;
    fn p2m(&self) -> impl Iterator<Item = (GuestId, Pa, Ma)>;
    fn pages(&self) -> impl Iterator<Item = (Ma, Page)>;
    /// As `(table, va, ma)`.
    fn entries(&self) -> impl Iterator<Item = (Ma, Va, Ma)>;
    fn lines(&self) -> impl Iterator<Item = (Slot, Line)>;
    fn tlbs(&self) -> impl Iterator<Item = (ProcessorId, TlbEntry)>;
}

type Verdict = Result<(), (Invariant, Witness)>;

impl State {
    /// The invariants in their order, for the given parts of the state.
    pub(crate) fn valid_parts(&self, parts: &impl Parts) -> Verdict {
        let mappings = || {
            parts.entries().filter_map(|(table, va, ma)| Some((self.table_owner(table)?, va, ma)))
        };
        parts.oss().try_for_each(|(os, record)| self.trusted_os_not_hypercall(os, record))?;
        parts.processors().try_for_each(|on| self.running_os_not_hypercall(on))?;
        parts.processors().try_for_each(|on| self.valid_exec_mode(on))?;
        parts.p2m().try_for_each(|(os, pa, ma)| self.valid_hypervisor(os, pa, ma))?;
        mappings().try_for_each(|(os, va, ma)| self.valid_virtual_mapping(os, va, ma))?;
        parts.processors().try_for_each(|on| self.active_os_exists(on))?;
        parts.oss().try_for_each(|(os, record)| self.valid_current_page(os, record.curr_page))?;
        parts.p2m().try_for_each(|(os, pa, ma)| self.injective_hyper_mappings(os, pa, ma))?;
        mappings().try_for_each(|(os, va, ma)| self.va_has_valid_pa(os, va, ma))?;
        parts.lines().try_for_each(|(slot, line)| self.valid_cache(slot, line))?;
        parts.tlbs().try_for_each(|(on, entry)| self.valid_tlb(on, entry))
    }

    fn trusted_os_not_hypercall(&self, os: GuestId, record: Os) -> Verdict {
        let holds = !self.context.trusted(os) || record.hcall.is_none();
        demand(holds, TrustedOsNotHypercall, Witness::guest(os))
    }

    fn running_os_not_hypercall(&self, on: ProcessorId) -> Verdict {
        let pending = || self.active_on(on).and_then(|os| self.os(os)?.hcall).is_some();
        let holds = self.activity_on(on) == Activity::Waiting || !pending();
        demand(holds, RunningOsNotHypercall, self.active_witness(on))
    }

    /// The three invariants on the mode, of which one applies at a time.
    fn valid_exec_mode(&self, on: ProcessorId) -> Verdict {
        let (invariant, mode) = match (self.activity_on(on), self.active_on(on)) {
            (Activity::Waiting, _) => (ValidHyperExecMode, ExecMode::Svc),
            (Activity::Running, Some(os)) if self.context.trusted(os) => {
                (ValidTrustedOsExecMode, ExecMode::Svc)
            }
            (Activity::Running, Some(_)) => (ValidUntrustedOsExecMode, ExecMode::Usr),
            (Activity::Running, None) => return Ok(()),
        };
        demand(self.exec_mode_on(on) == mode, invariant, self.active_witness(on))
    }

    fn valid_hypervisor(&self, os: GuestId, pa: Pa, ma: Ma) -> Verdict {
        demand(self.owner(ma) == Owner::Os(os), ValidHypervisor, Witness::pinned(os, pa, Some(ma)))
    }

    fn valid_virtual_mapping(&self, os: GuestId, va: Va, ma: Ma) -> Verdict {
        let owner = if self.context.accessible(va) { Owner::Os(os) } else { Owner::Hyp };
        demand(self.owner(ma) == owner, ValidVirtualMapping, Witness::mapped(Some(os), va, ma))
    }

    /// † Part of `valid_current_page`: a guest that does not exist has no table to run on.
    fn active_os_exists(&self, on: ProcessorId) -> Verdict {
        let holds = match self.active_on(on) {
            Some(os) => self.curr_page(os).is_some(),
            None => self.activity_on(on) == Activity::Waiting,
        };
        demand(holds, ValidCurrentPage, self.active_witness(on))
    }

    fn valid_current_page(&self, os: GuestId, pa: Pa) -> Verdict {
        let ma = self.ma_of(os, pa);
        let holds = ma.and_then(|ma| self.table_owner(ma)) == Some(os);
        demand(holds, ValidCurrentPage, Witness::pinned(os, pa, ma))
    }

    /// `pa_of` gives one answer for a page, so it cannot give each of two.
    fn injective_hyper_mappings(&self, os: GuestId, pa: Pa, ma: Ma) -> Verdict {
        let holds = self.pa_of(os, ma) == Some(pa);
        demand(holds, InjectiveHyperMappings, Witness::pinned(os, pa, Some(ma)))
    }

    fn va_has_valid_pa(&self, os: GuestId, va: Va, ma: Ma) -> Verdict {
        let holds = !self.context.accessible(va) || self.pa_of(os, ma).is_some();
        demand(holds, VaHasValidPa, Witness::mapped(Some(os), va, ma))
    }

    /// No key can occur twice, here or in the TLB: both are maps.
    fn valid_cache(&self, slot: Slot, Line { va, ma, value, dirty }: Line) -> Verdict {
        let (context, on) = (&self.context, self.holder(slot));
        let fits =
            self.cache_len(slot) <= context.max_cache && self.occupancy(slot) <= context.ways();
        let translates = context.tagged()
            || self.active_on(on).and_then(|os| self.translate(os, va)) == Some(ma);
        let may_differ = dirty && context.write_policy == WritePolicy::Back;
        let Page { owner, content } = self.page(ma);
        let equal = matches!(content, Content::Rw(stored) if may_differ || stored == value);
        let witness = match owner {
            Owner::Os(owner) if context.tagged() => Witness::mapped(Some(owner), va, ma),
            _ => Witness::mapped(self.active_on(on), va, ma).on(on),
        };
        demand(fits && translates && equal, ValidCache, witness)
    }

    fn valid_tlb(&self, on: ProcessorId, TlbEntry { tag, va, ma }: TlbEntry) -> Verdict {
        let fits = self.tlb_len(on) <= self.context.max_tlb;
        let (guest, table) = match tag {
            Some(Tag { table, os }) => {
                (Some(os), (self.table_owner(table) == Some(os)).then_some(table))
            }
            None => (self.active_on(on), self.active_on(on).and_then(|os| self.current_table(os))),
        };
        let agrees = table.and_then(|table| self.entry(table, va)) == Some(ma);
        demand(fits && agrees, ValidTlb, Witness::mapped(guest, va, ma).on(on))
    }

    pub(crate) fn active_witness(&self, on: ProcessorId) -> Witness {
        Witness { guest: self.active_on(on), ..Witness::default() }.on(on)
    }
}

#[inline]
pub(crate) fn demand<I>(holds: bool, invariant: I, witness: Witness) -> Result<(), (I, Witness)> {
    if holds { Ok(()) } else { Err((invariant, witness)) }
}

/// Where an invariant is broken.
#[derive(Clone, Copy, Default)]
pub(crate) struct Witness {
    pub processor: Option<ProcessorId>,
    pub guest: Option<GuestId>,
    pub va: Option<Va>,
    pub pa: Option<Pa>,
    pub ma: Option<Ma>,
}

impl Witness {
    pub fn guest(os: GuestId) -> Self {
        Self { guest: Some(os), ..Self::default() }
    }

    fn pinned(os: GuestId, pa: Pa, ma: Option<Ma>) -> Self {
        Self { pa: Some(pa), ma, ..Self::guest(os) }
    }

    pub fn mapped(guest: Option<GuestId>, va: Va, ma: Ma) -> Self {
        Self { guest, va: Some(va), ma: Some(ma), ..Self::default() }
    }

    pub fn on(self, processor: ProcessorId) -> Self {
        Self { processor: Some(processor), ..self }
    }
}
