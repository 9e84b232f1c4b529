//! The pages of the table window, from which come lower-level tables and records.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{PAGE_SIZE, Pa, boot, layout};

/// The 64-bit words in a page.
pub const WORDS: usize = 512;

/// A page of the window or a root table, through the kernel half.
///
/// The words are atomic since the table walker reads them too: each changes in one store.
#[inline]
pub fn words(pa: Pa) -> &'static [AtomicU64; WORDS] {
    // SAFETY: a trusted guest's kernel half maps every `pa`, and no Rust object lives in these.
    unsafe { &*((layout::KERNEL_HALF.0 | pa.0) as *const [AtomicU64; WORDS]) }
}

/// An allocator of zeroed pages.
pub struct Window {
    in_use: u64,
    /// The page given back last, or zero. Its first word names the next: an invalid descriptor.
    free: Pa,
}

impl Window {
    pub const UNUSED: Self = Self { in_use: 0, free: Pa(0) };

    #[inline]
    pub fn has(&self, pages: u64) -> bool {
        self.in_use + pages <= boot::table_budget()
    }

    /// The caller has asked [`Self::has`].
    pub fn take(&mut self) -> Pa {
        let page = match self.free {
            // With none given back, those in use are the first.
            Pa(0) => Pa(layout::TABLE_WINDOW.0 + self.in_use * PAGE_SIZE),
            page => {
                self.free = Pa(words(page)[0].swap(0, Relaxed));
                page
            }
        };
        self.in_use += 1;
        page
    }

    /// `page` is all zeros again, and no TLB entry leads to it.
    pub fn give_back(&mut self, page: Pa) {
        words(page)[0].store(self.free.0, Relaxed);
        self.free = page;
        self.in_use -= 1;
    }
}
