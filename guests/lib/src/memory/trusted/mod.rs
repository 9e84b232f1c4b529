//! The `*_trusted` actions: a trusted guest keeps the model's conditions itself.
//!
//! Each action checks, in the model's order, and then commits. None takes longer with more pages.
//! The guest may be preempted and audited at any instruction, so its tables are valid throughout.

mod asids;
mod maintain;
mod pages;
mod tables;
mod window;

use tabique_abi::call::Call;

use self::asids::Asids;
use self::pages::{FIRST_TABLE, Pages};
use self::window::Window;
use super::hypercall;
use crate::{Error, Flags, Pa, PageType, Switch, Va, boot, layout};

struct State {
    curr_page: Pa,
    window: Window,
    asids: Asids,
    pages: Pages,
}

static mut STATE: State = State {
    curr_page: layout::FIRST_TABLE,
    window: Window::UNUSED,
    asids: Asids::UNUSED,
    pages: Pages::NONE,
};

#[inline(always)]
pub fn perform(call: Call) -> Result<(), Error> {
    let state = &raw mut STATE;
    // SAFETY: a guest has one processor and no interrupts, and no action calls back into this.
    let state = unsafe { &mut *state };
    match call {
        Call::New { va, pa, flags } => state.map(va, pa, flags),
        Call::Del { va } => state.unmap(va),
        Call::Lswitch { pa } => state.lswitch(pa),
        Call::PagePin { pa, page_type } => state.page_pin(pa, page_type),
        Call::PageUnpin { pa } => state.page_unpin(pa),
    }
}

impl State {
    fn map(&mut self, va: Va, pa: Pa, flags: Flags) -> Result<(), Error> {
        accessible(va)?;
        let page = self.pages.get(pa).ok_or(Error::InvalidPadd)?;
        let entry = tables::page_descriptor(pa, page.page_type(), flags);
        tables::insert(self.curr_page, va, entry, &mut self.window)?;
        page.add_mapping();
        Ok(())
    }

    fn unmap(&mut self, va: Va) -> Result<(), Error> {
        accessible(va)?;
        let pa = tables::remove(self.curr_page, va, &mut self.window)?;
        if let Some(page) = self.pages.get(pa) {
            page.remove_mapping();
        }
        Ok(())
    }

    fn lswitch(&mut self, pa: Pa) -> Result<(), Error> {
        let page = self.pages.get(pa).ok_or(Error::InvalidPadd)?;
        if page.page_type() != PageType::Pt {
            return Err(Error::WrongPageType);
        }
        match boot::switch() {
            Switch::Tagged => maintain::set_table(pa, self.asids.of(pa, page)),
            Switch::Flush => {
                maintain::set_table(pa, FIRST_TABLE.asid());
                maintain::empty_tlb_and_caches();
            }
        }
        self.curr_page = pa;
        Ok(())
    }

    fn page_pin(&mut self, pa: Pa, page_type: PageType) -> Result<(), Error> {
        if pa < layout::PINNABLE || self.pages.get(pa).is_some() {
            return Err(Error::PaddInUse);
        }
        if !self.pages.has_room_for(pa) && !self.window.has(1) {
            return Err(Error::OutOfMemory);
        }
        hypercall(Call::PagePin { pa, page_type }.encode())?;
        self.pages.insert(pa, page_type, &mut self.window);
        Ok(())
    }

    fn page_unpin(&mut self, pa: Pa) -> Result<(), Error> {
        let page = self.pages.get(pa).ok_or(Error::InvalidPadd)?;
        let has_entries = || page.page_type() == PageType::Pt && !tables::is_empty(pa);
        if pa < layout::PINNABLE || page.is_mapped() || pa == self.curr_page || has_entries() {
            return Err(Error::PageInUse);
        }
        hypercall(Call::PageUnpin { pa }.encode())?;
        self.pages.remove(pa, &mut self.window);
        Ok(())
    }
}

#[inline]
fn accessible(va: Va) -> Result<(), Error> {
    if va < layout::RESERVED { Ok(()) } else { Err(Error::NoAccessVaOs) }
}
