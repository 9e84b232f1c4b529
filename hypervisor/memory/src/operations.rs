//! `new`, `del`, `lswitch`, `page_pin` and `page_unpin`, for the guest that has the processor.

use tabique_abi::call::Call;
use tabique_abi::layout::{PINNABLE, RESERVED};
use tabique_abi::{Error, Flags, Kind, Ma, Pa, PageType, Switch, Va};

use crate::descriptor::{self, INVALID, Stage2};
use crate::frames::{Frames, Record, Records, Role, Scrubbed, Unreachable};
use crate::machine::{Machine, Op, Tlb};
use crate::tree::{self, Tree, Walk};
use crate::{Memory, window_pa};

impl Memory {
    #[inline(always)]
    pub fn serve<M: Machine>(&mut self, frames: &Frames, call: Call) -> Result<(), Error> {
        match call {
            Call::New { va, pa, flags } => self.new_mapping::<M>(&frames.records, va, pa, flags),
            Call::Del { va } => self.del::<M>(&frames.records, va),
            Call::Lswitch { pa } => self.lswitch::<M>(&frames.records, pa),
            Call::PagePin { pa, page_type } => self.page_pin::<M>(frames, pa, page_type),
            Call::PageUnpin { pa } => self.page_unpin::<M>(frames, pa),
        }
    }

    #[inline(always)]
    fn pinned<M: Machine>(&self, pa: Pa) -> Result<Ma, Error> {
        self.p2m.walk::<M>(pa.0).page().map(Ma).ok_or(Error::InvalidPadd)
    }

    #[inline(always)]
    fn new_mapping<M: Machine>(
        &mut self,
        records: &Records,
        va: Va,
        pa: Pa,
        flags: Flags,
    ) -> Result<(), Error> {
        M::require(self.kind == Kind::Untrusted, Error::WrongTrust)?;
        M::require(va < RESERVED, Error::NoAccessVaOs)?;
        let frame = self.pinned::<M>(pa)?;
        let place = self.current.walk::<M>(va.0);
        M::require(place.page().is_none(), Error::VaddInUse)?;
        let slot = if place.level == 3 { place.slot } else { self.make_room::<M>(records, va)? };

        let page = records.of(frame);
        page.set_references(page.references() + 1);
        let page_type = if page.role() == Role::PT { PageType::Pt } else { PageType::Rw };
        tree::fill::<M>(records, slot, descriptor::lower_page(pa, flags, page_type));
        Ok(())
    }

    /// The last condition of `new`: adds the tables that `va` lacks, if the budget has them all.
    #[cold]
    #[inline(never)]
    fn make_room<M: Machine>(&mut self, records: &Records, va: Va) -> Result<Ma, Error> {
        M::require(
            self.current.walk::<M>(va.0).missing_tables() <= self.pool.left(),
            Error::OutOfMemory,
        )?;
        Ok(self.grow_stage1::<M>(records, self.current, va.0))
    }

    #[inline(always)]
    fn del<M: Machine>(&mut self, records: &Records, va: Va) -> Result<(), Error> {
        M::require(self.kind == Kind::Untrusted, Error::WrongTrust)?;
        M::require(va < RESERVED, Error::NoAccessVaOs)?;
        let place = self.current.walk::<M>(va.0);
        let frame = self.pinned::<M>(place.page().map(Pa).ok_or(Error::InvalidVadd)?)?;

        self.recall::<M>();
        let page = records.of(frame);
        page.set_references(page.references() - 1);
        let emptied = tree::clear::<M>(records, place.slot);
        M::invalidate(Tlb::Va { va, asid: self.asid });
        if emptied {
            self.prune_stage1::<M>(records, va);
        }
        Ok(())
    }

    #[inline(always)]
    fn lswitch<M: Machine>(&mut self, records: &Records, pa: Pa) -> Result<(), Error> {
        M::require(self.kind == Kind::Untrusted, Error::WrongTrust)?;
        let frame = self.pinned::<M>(pa)?;
        let table = records.of(frame);
        M::require(table.role() == Role::PT, Error::WrongPageType)?;

        self.current.root = frame;
        if self.switch == Switch::Tagged {
            self.asid = self.asids.of(pa, table).unwrap_or_else(|| self.new_asid::<M>(pa, table));
            M::issue(Op::SetTtbr0(descriptor::base_register(pa.0, self.asid)));
        } else {
            self.recall::<M>();
            M::issue(Op::SetTtbr0(pa.0));
            M::flush(Tlb::Stage1);
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn new_asid<M: Machine>(&mut self, pa: Pa, table: &Record) -> u8 {
        self.recall::<M>();
        self.asids.assign::<M>(pa, table, self.asid)
    }

    #[inline(never)]
    fn page_pin<M: Machine>(
        &mut self,
        frames: &Frames,
        pa: Pa,
        page_type: PageType,
    ) -> Result<(), Error> {
        let place = self.p2m.walk::<M>(pa.0);
        M::require(place.page().is_none() && pa >= PINNABLE, Error::PaddInUse)?;
        M::require(
            self.quota_left > 0 && place.missing_tables() <= self.pool.left(),
            Error::OutOfMemory,
        )?;

        self.quota_left -= 1;
        let frame = frames.take(self.supply, self.id, Role::page(page_type)).scrub::<M>();
        self.extend_p2m::<M>(&frames.records, place, pa, frame, self.access_to(page_type));
        Ok(())
    }

    #[inline(never)]
    fn page_unpin<M: Machine>(&mut self, frames: &Frames, pa: Pa) -> Result<(), Error> {
        let place = self.p2m.walk::<M>(pa.0);
        let frame = place.page().map(Ma).ok_or(Error::InvalidPadd)?;
        // A trusted guest's own edits are not counted here: it answers for those two conditions itself.
        let page = frames.records.of(frame);
        M::require(page.references() == 0, Error::PageInUse)?;
        let current = Pa(descriptor::address(M::ttbr0()));
        if pa < PINNABLE || pa == current || page.entries() != 0 {
            return Err(Error::PageInUse);
        }

        self.recall::<M>();
        let emptied = tree::clear::<M>(&frames.records, place.slot);
        M::invalidate_pa(pa);
        self.asids.forget(pa, page);
        frames.give_back(self.supply, Unreachable::vouch(frame));
        self.quota_left += 1;
        if emptied {
            let release = |records: &Records, table| self.pool.give_back(records, table);
            self.p2m.prune::<M>(&frames.records, pa.0, |_| M::invalidate_pa(pa), release);
        }
        Ok(())
    }

    pub(crate) fn access_to(&self, page_type: PageType) -> Stage2 {
        if page_type == PageType::Pt && self.kind == Kind::Untrusted {
            Stage2::Table
        } else {
            Stage2::Memory
        }
    }

    /// Maps `pa`, whose walk ended at `place`.
    #[inline(always)]
    pub(crate) fn extend_p2m<M: Machine>(
        &mut self,
        records: &Records,
        place: Walk,
        pa: Pa,
        frame: Scrubbed,
        access: Stage2,
    ) {
        let slot = if place.level == 3 { place.slot } else { self.grow_p2m::<M>(records, pa) };
        tree::fill::<M>(records, slot, self.stage2.page(frame.frame(), access));
    }

    /// Adds the stage-2 tables that `pa` lacks, and gives its entry's place.
    #[cold]
    pub fn grow_p2m<M: Machine>(&mut self, records: &Records, pa: Pa) -> Ma {
        self.p2m.grow::<M>(records, (pa.0, 3), |records| self.pool.take::<M>(records))
    }

    #[cold]
    pub(crate) fn grow_stage1<M: Machine>(&mut self, records: &Records, tree: Tree, va: u64) -> Ma {
        tree.grow::<M>(records, (va, 3), |records| {
            self.take_for_window::<M>(records, Stage2::Table)
        })
    }

    /// An empty table that stage 2 shows at its place in the window.
    pub(crate) fn take_for_window<M: Machine>(
        &mut self,
        records: &Records,
        access: Stage2,
    ) -> Scrubbed {
        let table = self.pool.take::<M>(records);
        // The window's own tables were made at boot, and stay.
        let slot = self.p2m.walk::<M>(window_pa(self.pool.start(), table.peek()).0).slot;
        M::issue(Op::Store { slot, value: self.stage2.page(table.peek(), access) });
        M::issue(Op::StoresVisible);
        table
    }

    #[cold]
    fn prune_stage1<M: Machine>(&mut self, records: &Records, va: Va) {
        let (p2m, asid, pool) = (self.p2m, self.asid, self.pool.start());
        let hide = |table| {
            let pa = window_pa(pool, table);
            M::issue(Op::Store { slot: p2m.walk::<M>(pa.0).slot, value: INVALID });
            M::invalidate(Tlb::Pa(pa));
            // No va was ever translated to the window, so the only combined entries are those of
            // this va's walk, and the rest of the guest's TLB can stay.
            M::invalidate(Tlb::Va { va, asid });
        };
        self.current
            .prune::<M>(records, va.0, hide, |records, table| self.pool.give_back(records, table));
    }
}
