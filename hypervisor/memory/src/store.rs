//! An unmodified guest's private bytes, for its disk and its flash. Its stage 2 never shows them.

use tabique_abi::{Ma, PAGE_SIZE};

use crate::Memory;
use crate::frames::Dirty;
use crate::machine::Machine;

impl Memory {
    /// Where the byte at `offset` is, if the store has it. The rest of that page follows it.
    pub fn stored(&self, offset: u64) -> Option<Ma> {
        let page = offset / PAGE_SIZE;
        (page < self.store_pages).then(|| self.pool.frame(page) + offset % PAGE_SIZE)
    }

    /// Makes the first `size` bytes of the store `bytes` and then zeros. What follows them holds anything.
    pub fn fill_store<M: Machine>(&self, bytes: &[u8], size: u64) {
        let mut pages = bytes.chunks(PAGE_SIZE as usize);
        for frame in (0..size).step_by(PAGE_SIZE as usize).filter_map(|at| self.stored(at)) {
            let page = pages.next().unwrap_or_default();
            _ = Dirty(frame).scrub_and_fill::<M>(|frame| M::copy_to(frame, page));
        }
    }
}
