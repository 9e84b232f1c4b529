//! `valid_state`.

use crate::Invariant::*;
use crate::cache::Slot;
use crate::{
    Activity, Content, ExecMode, GuestId, Invariant, Line, Ma, Os, Owner, Pa, State, Tag, TlbEntry,
    Va, Violation, WritePolicy,
};

type Verdict = Result<(), Violation>;

impl State {
    /// Checks the 12 invariants on the whole state, in O(n log n). Any state can be checked.
    ///
    /// # Errors
    ///
    /// The first invariant that is broken, in the order of [`Invariant::ALL`].
    pub fn valid_state(&self) -> Result<(), Violation> {
        self.valid_parts(self.oss(), self.hypervisor(), self.entries(), self.cache(), self.tlb())
    }

    /// The invariants, for the given parts of the state.
    pub(crate) fn valid_parts(
        &self,
        mut oss: impl Iterator<Item = (GuestId, Os)> + Clone,
        mut p2m: impl Iterator<Item = (GuestId, Pa, Ma)> + Clone,
        entries: impl Iterator<Item = (Ma, Va, Ma)> + Clone,
        mut cache: impl Iterator<Item = Line>,
        mut tlb: impl Iterator<Item = TlbEntry>,
    ) -> Verdict {
        let mut mappings =
            entries.filter_map(|(table, va, ma)| Some((self.table_owner(table)?, va, ma)));

        oss.clone().try_for_each(|(os, record)| self.trusted_os_not_hypercall(os, record))?;
        self.running_os_not_hypercall()?;
        self.valid_exec_mode()?;
        p2m.clone().try_for_each(|(os, pa, ma)| self.valid_hypervisor(os, pa, ma))?;
        mappings.clone().try_for_each(|(os, va, ma)| self.valid_virtual_mapping(os, va, ma))?;
        self.active_os_exists()?;
        oss.try_for_each(|(os, record)| self.valid_current_page(os, record.curr_page))?;
        p2m.try_for_each(|(os, pa, ma)| self.injective_hyper_mappings(os, pa, ma))?;
        mappings.try_for_each(|(os, va, ma)| self.va_has_valid_pa(os, va, ma))?;
        cache.try_for_each(|line| self.valid_cache(line))?;
        tlb.try_for_each(|entry| self.valid_tlb(entry))
    }

    fn trusted_os_not_hypercall(&self, os: GuestId, record: Os) -> Verdict {
        self.demand(
            !self.context.trusted(os) || record.hcall.is_none(),
            TrustedOsNotHypercall,
            Witness::guest(os),
        )
    }

    fn running_os_not_hypercall(&self) -> Verdict {
        let pending = self.active_os.and_then(|os| self.os(os)?.hcall).is_some();
        self.demand(
            self.aos_activity == Activity::Waiting || !pending,
            RunningOsNotHypercall,
            self.active_witness(),
        )
    }

    /// The three invariants on the mode, of which one applies at a time.
    fn valid_exec_mode(&self) -> Verdict {
        let (invariant, mode) = match (self.aos_activity, self.active_os) {
            (Activity::Waiting, _) => (ValidHyperExecMode, ExecMode::Svc),
            (Activity::Running, Some(os)) if self.context.trusted(os) => {
                (ValidTrustedOsExecMode, ExecMode::Svc)
            }
            (Activity::Running, Some(_)) => (ValidUntrustedOsExecMode, ExecMode::Usr),
            (Activity::Running, None) => return Ok(()),
        };
        self.demand(self.aos_exec_mode == mode, invariant, self.active_witness())
    }

    fn valid_hypervisor(&self, os: GuestId, pa: Pa, ma: Ma) -> Verdict {
        self.demand(
            self.page(ma).owner == Owner::Os(os),
            ValidHypervisor,
            Witness::pinned(os, pa, Some(ma)),
        )
    }

    fn valid_virtual_mapping(&self, os: GuestId, va: Va, ma: Ma) -> Verdict {
        let owner = if self.context.accessible(va) { Owner::Os(os) } else { Owner::Hyp };
        self.demand(
            self.page(ma).owner == owner,
            ValidVirtualMapping,
            Witness::mapped(Some(os), va, ma),
        )
    }

    /// † Part of `valid_current_page`: a guest that does not exist has no table to run on.
    fn active_os_exists(&self) -> Verdict {
        let holds = match self.active_os {
            Some(os) => self.os(os).is_some(),
            None => self.aos_activity == Activity::Waiting,
        };
        self.demand(holds, ValidCurrentPage, self.active_witness())
    }

    fn valid_current_page(&self, os: GuestId, pa: Pa) -> Verdict {
        let ma = self.ma_of(os, pa);
        self.demand(
            ma.and_then(|ma| self.table_owner(ma)) == Some(os),
            ValidCurrentPage,
            Witness::pinned(os, pa, ma),
        )
    }

    fn injective_hyper_mappings(&self, os: GuestId, pa: Pa, ma: Ma) -> Verdict {
        let other = self.pas_of(os, ma).find(|&other| other != pa);
        let higher = other.map_or(pa, |other| other.max(pa));
        self.demand(other.is_none(), InjectiveHyperMappings, Witness::pinned(os, higher, Some(ma)))
    }

    fn va_has_valid_pa(&self, os: GuestId, va: Va, ma: Ma) -> Verdict {
        let holds = !self.context.accessible(va) || self.pa_of(os, ma).is_some();
        self.demand(holds, VaHasValidPa, Witness::mapped(Some(os), va, ma))
    }

    /// No key can occur twice, here or in the TLB: both are maps.
    fn valid_cache(&self, line: Line) -> Verdict {
        let Line { va, ma, value, dirty } = line;
        let context = &self.context;
        let fits = self.cache.len() <= context.max_cache
            && self.cache.occupancy(Slot::of(context, va, ma)) <= context.ways();
        let translates =
            context.tagged() || self.active_os.and_then(|os| self.translate(os, va)) == Some(ma);
        let page = self.page(ma);
        let may_differ = dirty && context.write_policy == WritePolicy::Back;
        let equal = matches!(page.content, Content::Rw(stored) if may_differ || stored == value);
        let guest = match page.owner {
            Owner::Os(owner) if context.tagged() => Some(owner),
            _ => self.active_os,
        };
        self.demand(fits && translates && equal, ValidCache, Witness::mapped(guest, va, ma))
    }

    fn valid_tlb(&self, TlbEntry { tag, va, ma }: TlbEntry) -> Verdict {
        let fits = self.tlb.len() <= self.context.max_tlb;
        let (guest, table) = match tag {
            Some(Tag { table, os }) => {
                (Some(os), (self.table_owner(table) == Some(os)).then_some(table))
            }
            None => (self.active_os, self.active_os.and_then(|os| self.current_table(os))),
        };
        let agrees = table.and_then(|table| self.entry(table, va)) == Some(ma);
        self.demand(fits && agrees, ValidTlb, Witness::mapped(guest, va, ma))
    }

    fn active_witness(&self) -> Witness {
        Witness { guest: self.active_os, ..Witness::default() }
    }

    /// A witness with a guest and a page also gets the `pa`, if the guest has one for it.
    #[inline]
    fn demand(
        &self,
        holds: bool,
        invariant: Invariant,
        Witness { guest, va, pa, ma }: Witness,
    ) -> Verdict {
        if holds {
            return Ok(());
        }
        Err(Violation { invariant, guest, va, pa: pa.or_else(|| self.pa_of(guest?, ma?)), ma })
    }
}

#[derive(Default)]
struct Witness {
    guest: Option<GuestId>,
    va: Option<Va>,
    pa: Option<Pa>,
    ma: Option<Ma>,
}

impl Witness {
    fn guest(os: GuestId) -> Self {
        Self { guest: Some(os), ..Self::default() }
    }

    fn pinned(os: GuestId, pa: Pa, ma: Option<Ma>) -> Self {
        Self { guest: Some(os), va: None, pa: Some(pa), ma }
    }

    fn mapped(guest: Option<GuestId>, va: Va, ma: Ma) -> Self {
        Self { guest, va: Some(va), pa: None, ma: Some(ma) }
    }
}
