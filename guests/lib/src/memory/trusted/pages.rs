//! What a trusted guest remembers of each pinned page.
//!
//! The records of 512 neighbouring `pa` fill one page of the window, as their stage-2 entries fill
//! one table: a trusted guest's pages last as long as an untrusted guest's budget.

use core::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};

use super::window::{self, WORDS, Window};
use crate::{PAGE_SIZE, Pa, PageType, boot, layout};

const GROUP_BYTES: u64 = WORDS as u64 * PAGE_SIZE;
const GROUPS: usize = (layout::PA_END.0 / GROUP_BYTES) as usize;

/// The record of one `pa`. It is all zeros unless the page is pinned.
#[repr(C, align(8))]
pub struct Page {
    mappings: AtomicU32,
    /// One more than the number of its [`PageType`].
    state: AtomicU8,
    asid: AtomicU8,
}

/// The first table's record. It has ASID 0 for ever.
pub static FIRST_TABLE: Page = Page::pinned(PageType::Pt);
/// The rest of the boot area shares one, since none of it can be unpinned.
static BOOT_DATA: Page = Page::pinned(PageType::Rw);

impl Page {
    const fn pinned(page_type: PageType) -> Self {
        let state = AtomicU8::new(page_type as u8 + 1);
        Self { mappings: AtomicU32::new(0), state, asid: AtomicU8::new(0) }
    }

    #[inline]
    pub fn page_type(&self) -> PageType {
        if self.state.load(Relaxed) == PageType::Pt as u8 + 1 { PageType::Pt } else { PageType::Rw }
    }

    pub fn is_mapped(&self) -> bool {
        self.mappings.load(Relaxed) != 0
    }

    /// The window cannot hold enough entries for the count to wrap.
    #[inline]
    pub fn add_mapping(&self) {
        self.mappings.store(self.mappings.load(Relaxed).wrapping_add(1), Relaxed);
    }

    #[inline]
    pub fn remove_mapping(&self) {
        self.mappings.store(self.mappings.load(Relaxed).wrapping_sub(1), Relaxed);
    }

    /// The ASID that this table had last.
    #[inline]
    pub fn asid(&self) -> u8 {
        self.asid.load(Relaxed)
    }

    pub fn set_asid(&self, asid: u8) {
        self.asid.store(asid, Relaxed);
    }
}

#[derive(Clone, Copy)]
struct Group {
    pinned: u16,
    /// Which page of the window has the records, if any is pinned.
    records: u16,
}

impl Group {
    #[inline]
    fn page(self) -> Pa {
        layout::TABLE_WINDOW.plus_pages(self.records.into())
    }

    #[inline]
    fn record(self, pa: Pa) -> &'static Page {
        let word = &window::words(self.page())[(pa.0 / PAGE_SIZE) as usize % WORDS];
        // SAFETY: a `Page` has a word's size and alignment, and any bits make one.
        unsafe { &*word.as_ptr().cast() }
    }
}

/// The pinned pages.
pub struct Pages([Group; GROUPS]);

impl Pages {
    pub const NONE: Self = Self([Group { pinned: 0, records: 0 }; GROUPS]);

    #[inline]
    pub fn get(&self, pa: Pa) -> Option<&'static Page> {
        let group = self.0[index(pa)];
        if group.pinned == 0 {
            return boot_page(pa);
        }
        Some(group.record(pa)).filter(|page| page.state.load(Relaxed) != 0)
    }

    /// Whether [`Self::insert`] can do without a page of the window.
    pub fn has_room_for(&self, pa: Pa) -> bool {
        self.0[index(pa)].pinned != 0
    }

    pub fn insert(&mut self, pa: Pa, page_type: PageType, window: &mut Window) {
        let group = &mut self.0[index(pa)];
        if group.pinned == 0 {
            group.records = ((window.take().0 - layout::TABLE_WINDOW.0) / PAGE_SIZE) as u16;
        }
        group.pinned += 1;
        group.record(pa).state.store(page_type as u8 + 1, Relaxed);
    }

    /// No table maps `pa`.
    pub fn remove(&mut self, pa: Pa, window: &mut Window) {
        let group = &mut self.0[index(pa)];
        group.record(pa).state.store(0, Relaxed);
        group.record(pa).set_asid(0);
        group.pinned -= 1;
        if group.pinned == 0 {
            window.give_back(group.page());
        }
    }
}

#[inline]
fn index(pa: Pa) -> usize {
    (pa.0 / GROUP_BYTES) as usize % GROUPS
}

#[inline]
fn boot_page(pa: Pa) -> Option<&'static Page> {
    match pa {
        layout::FIRST_TABLE => Some(&FIRST_TABLE),
        layout::BOOT_INFO => Some(&BOOT_DATA),
        _ => boot::image().contains(&pa).then_some(&BOOT_DATA),
    }
}
