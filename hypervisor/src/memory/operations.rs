//! `new`, `del`, `lswitch`, `page_pin` and `page_unpin`, for the guest that has the processor.

use tabique_abi::call::Call;
use tabique_abi::layout::{PINNABLE, RESERVED};
use tabique_abi::{Error, Flags, Kind, Ma, Pa, PageType, Switch, Va};

use super::descriptor::{self, INVALID, Stage2};
use super::frames::{Frames, Records, Role, Scrubbed, Unreachable};
use super::tree::{self, Tree, Walk};
use super::{Memory, window_pa};
use crate::audit;
use crate::hardware::{self, Op, Tlb, invalidate, invalidate_pa, issue};

/// One of an operation's conditions.
#[inline(always)]
fn require(holds: bool, otherwise: Error) -> Result<(), Error> {
    if holds || audit::waives(otherwise) { Ok(()) } else { Err(otherwise) }
}

impl Memory {
    #[inline(always)]
    pub fn serve(&mut self, frames: &mut Frames, call: Call) -> Result<(), Error> {
        match call {
            Call::New { va, pa, flags } => self.new_mapping(&mut frames.records, va, pa, flags),
            Call::Del { va } => self.del(&mut frames.records, va),
            Call::Lswitch { pa } => self.lswitch(&mut frames.records, pa),
            Call::PagePin { pa, page_type } => self.page_pin(frames, pa, page_type),
            Call::PageUnpin { pa } => self.page_unpin(frames, pa),
        }
    }

    #[inline(always)]
    fn pinned(&self, pa: Pa) -> Result<Ma, Error> {
        self.p2m.walk(pa.0).page().map(Ma).ok_or(Error::InvalidPadd)
    }

    #[inline(always)]
    fn new_mapping(
        &mut self,
        records: &mut Records,
        va: Va,
        pa: Pa,
        flags: Flags,
    ) -> Result<(), Error> {
        require(self.kind == Kind::Untrusted, Error::WrongTrust)?;
        require(va < RESERVED, Error::NoAccessVaOs)?;
        let frame = self.pinned(pa)?;
        let place = self.current.walk(va.0);
        require(place.page().is_none(), Error::VaddInUse)?;
        let slot = if place.level == 3 { place.slot } else { self.make_room(records, va)? };

        let page = records.of(frame);
        page.references += 1;
        let page_type = if page.role == Role::PT { PageType::Pt } else { PageType::Rw };
        tree::fill(records, slot, descriptor::lower_page(pa, flags, page_type));
        Ok(())
    }

    /// The last condition of `new`: adds the tables that `va` lacks, if the budget has them all.
    #[cold]
    #[inline(never)]
    fn make_room(&mut self, records: &mut Records, va: Va) -> Result<Ma, Error> {
        require(self.current.walk(va.0).missing_tables() <= self.pool.left(), Error::OutOfMemory)?;
        Ok(self.grow_stage1(records, self.current, va.0))
    }

    #[inline(always)]
    fn del(&mut self, records: &mut Records, va: Va) -> Result<(), Error> {
        require(self.kind == Kind::Untrusted, Error::WrongTrust)?;
        require(va < RESERVED, Error::NoAccessVaOs)?;
        let place = self.current.walk(va.0);
        let frame = self.pinned(place.page().map(Pa).ok_or(Error::InvalidVadd)?)?;

        records.of(frame).references -= 1;
        let emptied = tree::clear(records, place.slot);
        invalidate(Tlb::Va { va, asid: self.asid });
        if emptied {
            self.prune_stage1(records, va);
        }
        Ok(())
    }

    #[inline(always)]
    fn lswitch(&mut self, records: &mut Records, pa: Pa) -> Result<(), Error> {
        require(self.kind == Kind::Untrusted, Error::WrongTrust)?;
        let frame = self.pinned(pa)?;
        let table = records.of(frame);
        require(table.role == Role::PT, Error::WrongPageType)?;

        self.current.root = frame;
        if self.switch == Switch::Tagged {
            self.asid = self.asids.of(pa, table, self.asid);
            issue(Op::SetTtbr0(descriptor::base_register(pa.0, self.asid)));
        } else {
            issue(Op::SetTtbr0(pa.0));
            hardware::flush(Tlb::Stage1);
        }
        Ok(())
    }

    #[inline(never)]
    fn page_pin(&mut self, frames: &mut Frames, pa: Pa, page_type: PageType) -> Result<(), Error> {
        let place = self.p2m.walk(pa.0);
        require(place.page().is_none() && pa >= PINNABLE, Error::PaddInUse)?;
        require(
            self.quota_left > 0 && place.missing_tables() <= self.pool.left(),
            Error::OutOfMemory,
        )?;

        self.quota_left -= 1;
        let frame = frames.take(self.id, Role::page(page_type)).scrub();
        self.extend_p2m(&mut frames.records, place, pa, frame, self.access_to(page_type));
        Ok(())
    }

    #[inline(never)]
    fn page_unpin(&mut self, frames: &mut Frames, pa: Pa) -> Result<(), Error> {
        let place = self.p2m.walk(pa.0);
        let frame = place.page().map(Ma).ok_or(Error::InvalidPadd)?;
        // A trusted guest's own edits are not counted here: it answers for those two conditions itself.
        let page = *frames.records.of(frame);
        require(page.references == 0, Error::PageInUse)?;
        let current = Pa(descriptor::address(hardware::ttbr0()));
        if pa < PINNABLE || pa == current || page.entries != 0 {
            return Err(Error::PageInUse);
        }

        let emptied = tree::clear(&mut frames.records, place.slot);
        invalidate_pa(pa);
        self.asids.forget(pa, &page);
        frames.give_back(Unreachable(frame));
        self.quota_left += 1;
        if emptied {
            let release = |records: &mut Records, table| self.pool.give_back(records, table);
            self.p2m.prune(&mut frames.records, pa.0, |_| invalidate_pa(pa), release);
        }
        Ok(())
    }

    pub(super) fn access_to(&self, page_type: PageType) -> Stage2 {
        if page_type == PageType::Pt && self.kind == Kind::Untrusted {
            Stage2::Table
        } else {
            Stage2::Memory
        }
    }

    /// Maps `pa`, whose walk ended at `place`.
    #[inline(always)]
    pub(super) fn extend_p2m(
        &mut self,
        records: &mut Records,
        place: Walk,
        pa: Pa,
        frame: Scrubbed,
        access: Stage2,
    ) {
        let slot = if place.level == 3 { place.slot } else { self.grow_p2m(records, pa) };
        tree::fill(records, slot, descriptor::stage2_page(frame.frame(), access));
    }

    #[cold]
    pub(super) fn grow_p2m(&mut self, records: &mut Records, pa: Pa) -> Ma {
        self.p2m.grow(records, pa.0, |records| self.pool.take(records))
    }

    #[cold]
    pub(super) fn grow_stage1(&mut self, records: &mut Records, tree: Tree, va: u64) -> Ma {
        tree.grow(records, va, |records| self.take_for_window(records, Stage2::Table))
    }

    /// An empty table that stage 2 shows at its place in the window.
    pub(super) fn take_for_window(&mut self, records: &mut Records, access: Stage2) -> Scrubbed {
        let table = self.pool.take(records);
        // The window's own tables were made at boot, and stay.
        let slot = self.p2m.walk(window_pa(self.pool.frames().start, table.peek()).0).slot;
        issue(Op::Store { slot, value: descriptor::stage2_page(table.peek(), access) });
        issue(Op::StoresVisible);
        table
    }

    #[cold]
    fn prune_stage1(&mut self, records: &mut Records, va: Va) {
        let (p2m, asid, pool) = (self.p2m, self.asid, self.pool.frames().start);
        let hide = |table| {
            let pa = window_pa(pool, table);
            issue(Op::Store { slot: p2m.walk(pa.0).slot, value: INVALID });
            invalidate(Tlb::Pa(pa));
            // No va was ever translated to the window, so the only combined entries are those of
            // this va's walk, and the rest of the guest's TLB can stay.
            invalidate(Tlb::Va { va, asid });
        };
        self.current
            .prune(records, va.0, hide, |records, table| self.pool.give_back(records, table));
    }
}
