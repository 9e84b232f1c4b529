//! An unmodified guest's RAM, in blocks of 2 MiB where it can have them.
//!
//! One TLB entry then covers 512 pages. A block has every colour, so a machine that colours has none.

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::layout::virt;
use tabique_abi::{Ma, PAGE_SIZE, Pa};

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
}

/// Scrubs and fills each frame as a single one would be, and waits for them all at once.
fn scrub_block<M: Machine>(segments: &[Segment], pa: Pa, first: Ma) {
    let end = pa.plus_pages(PAGES);
    let has_image = segments.iter().any(|it| it.pa < end && it.pa + it.bytes.len() as u64 > pa);
    for page in 0..PAGES {
        let frame = first.plus_pages(page);
        M::issue(Op::Zero(frame));
        if has_image {
            copy_image::<M>(segments, pa.plus_pages(page), frame);
        }
        M::issue(Op::Clean(frame));
    }
    finish_scrub::<M>();
}
