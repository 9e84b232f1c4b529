//! Address spaces, and the pages that they are made of.

use alloc::vec::Vec;
use core::ops::Range;

use tabique_guest::{Error, Flags, PAGE_SIZE, Pa, PageType, Va, boot, layout, memory};
use tabique_kernels::pages;

/// A process's data and, from the top down, its stack. A page appears when it is first touched.
pub const DATA: Range<Va> = Va(0x1000_0000)..Va(0x1010_0000);

/// Hands out `pa`, and pins each only while it is in use.
#[derive(Default)]
pub struct Frames {
    spare: Vec<Pa>,
    ever_used: u64,
}

impl Frames {
    fn take(&mut self, page_type: PageType) -> Result<Pa, Error> {
        let pa = self.spare.pop().unwrap_or_else(|| {
            self.ever_used += 1;
            pages::pa(self.ever_used - 1)
        });
        memory::page_pin(pa, page_type).map(|()| pa)
    }

    fn give_back(&mut self, pa: Pa) -> Result<(), Error> {
        memory::page_unpin(pa).map(|()| self.spare.push(pa))
    }

    pub fn in_use(&self) -> u64 {
        self.ever_used - self.spare.len() as u64
    }

    pub fn most_in_use(&self) -> u64 {
        self.ever_used
    }
}

/// The programs are part of the kernel's image. Each process sees that code at `va` = `pa`.
fn code_pages() -> impl Iterator<Item = u64> {
    (boot::code().start.0..boot::code().end.0).step_by(PAGE_SIZE as usize)
}

/// Where a process sees what the kernel has at `address`.
pub fn user_address(address: u64) -> Va {
    Va(address - layout::KERNEL_HALF.0)
}

pub struct Space {
    table: Pa,
    data: Vec<(Va, Pa)>,
}

impl Space {
    /// A space with code and no data. It becomes the current one.
    pub fn new(frames: &mut Frames) -> Result<Self, Error> {
        let space = Self { table: frames.take(PageType::Pt)?, data: Vec::new() };
        space.enter()?;
        for page in code_pages() {
            memory::new(Va(page), Pa(page), Flags::USER | Flags::EXECUTABLE)?;
        }
        Ok(space)
    }

    pub fn enter(&self) -> Result<(), Error> {
        memory::lswitch(self.table)
    }

    /// Backs the page of `va` in this space, which is current.
    pub fn page_in(&mut self, va: Va, frames: &mut Frames) -> Result<(), Error> {
        let pa = frames.take(PageType::Rw)?;
        self.data.push((va.page(), pa));
        memory::new(va.page(), pa, Flags::USER | Flags::WRITABLE)
    }

    pub fn paged_in(&self) -> usize {
        self.data.len()
    }

    /// Takes apart this space. A table must be empty before it is unpinned.
    pub fn destroy(self, frames: &mut Frames) -> Result<(), Error> {
        self.enter()?;
        for (va, pa) in self.data {
            memory::del(va)?;
            frames.give_back(pa)?;
        }
        code_pages().try_for_each(|page| memory::del(Va(page)))?;
        memory::lswitch(layout::FIRST_TABLE)?;
        frames.give_back(self.table)
    }
}
