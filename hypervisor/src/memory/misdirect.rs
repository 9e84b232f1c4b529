//! The one injectable fault that needs a hand inside the p2m.

use tabique_abi::{Ma, Pa};

use super::descriptor::{self, Stage2};
use super::frames::{Frames, Unreachable};
use super::{Memory, tree};
use crate::hardware::invalidate_pa;

impl Memory {
    /// Points `pa` at `frame`, whoever has that, and frees the frame that `pa` had.
    pub fn misdirect(&mut self, frames: &mut Frames, pa: Pa, frame: Ma) {
        let place = self.p2m.walk(pa.0);
        if let Some(own) = place.page() {
            tree::clear(&mut frames.records, place.slot);
            invalidate_pa(pa);
            frames.give_back(Unreachable(Ma(own)));
        }
        let slot = self.grow_p2m(&mut frames.records, pa);
        tree::fill(&mut frames.records, slot, descriptor::stage2_page(frame, Stage2::Memory));
    }
}
