//! An unmodified guest's RAM, in blocks of 2 MiB where it can have them.
//!
//! One TLB entry then covers 512 pages. A block has every colour, so a machine that colours has none.
//!
//! A block's access flag is clear until the guest first uses it. No cache can hold anything stale of
//! a block that was never used, so a clean of the guest's RAM passes over it.

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::layout::virt;
use tabique_abi::{Ma, PAGE_SIZE, Pa};

use crate::descriptor::Descriptor::ACCESSED;
use crate::descriptor::Stage2;
use crate::frames::{Frames, finish_scrub};
use crate::load::copy_image;
use crate::machine::{Machine, Op};
use crate::{Memory, tree};

/// The pages of a block.
pub const PAGES: u64 = tree::span(2) / PAGE_SIZE;

impl Memory {
    pub(crate) fn load_ram<M: Machine>(&mut self, frames: &Frames, guest: &Guest) {
        let (mut pa, end) = (virt::RAM, virt::RAM.plus_pages(guest.quota));
        while pa.plus_pages(PAGES) <= end
            && let Some(first) = frames.take_block(self.supply, self.id)
        {
            scrub_block::<M>(&guest.segments, pa, first);
            let records = &frames.records;
            let slot = self.p2m.grow::<M>(records, (pa.0, 2), |it| self.pool.take::<M>(it));
            tree::fill::<M>(records, slot, self.stage2.block(first));
            pa = pa.plus_pages(PAGES);
        }
        while pa < end {
            self.load_page::<M>(frames, guest, pa, Stage2::Memory);
            pa = pa.plus_pages(1);
        }
    }

    /// The guest has faulted at `pa`. True if a block is there, which it may now use.
    pub fn touch<M: Machine>(&self, pa: Pa) -> bool {
        let Some(walk) = self.block_at::<M>(pa) else { return false };
        // No TLB holds an entry whose access flag is clear, so this needs no break-before-make.
        M::issue(Op::Store { slot: walk.slot, value: ACCESSED::SET.modify(walk.entry) });
        M::issue(Op::Complete);
        true
    }

    pub(crate) fn is_untouched<M: Machine>(&self, pa: Pa) -> bool {
        self.block_at::<M>(pa).is_some_and(|walk| !ACCESSED.is_set(walk.entry))
    }

    #[inline(never)]
    fn block_at<M: Machine>(&self, pa: Pa) -> Option<tree::Walk> {
        let walk = (pa.0 < tree::ADDRESS_END).then(|| self.p2m.walk_to_leaf::<M>(pa.0));
        walk.filter(|walk| walk.level == 2 && walk.page().is_some())
    }
}

/// Scrubs and fills each frame as a single one would be, and waits for them all at once.
fn scrub_block<M: Machine>(segments: &[Segment], pa: Pa, first: Ma) {
    let end = pa.plus_pages(PAGES);
    let has_image = segments.iter().any(|it| it.pa < end && it.pa + it.bytes.len() as u64 > pa);
    for page in 0..PAGES {
        let frame = first.plus_pages(page);
        if has_image {
            M::issue(Op::Zero(frame));
            copy_image::<M>(segments, pa.plus_pages(page), frame);
            M::issue(Op::Clean(frame));
        } else {
            M::zero_and_clean(frame);
        }
    }
    finish_scrub::<M>();
}
