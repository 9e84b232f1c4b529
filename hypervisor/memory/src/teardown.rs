//! Giving an ended guest's memory back, a little at a time.

use tabique_abi::layout::TABLE_WINDOW;
use tabique_abi::{Kind, Ma, Pa};

use crate::frames::{Frames, Unreachable};
use crate::machine::{Machine, Tlb};
use crate::{Memory, tree};

impl Memory {
    /// The guest, which has the processor, will never run again. With its TLB entries gone too,
    /// nothing leads to its frames, so its tables need no clearing.
    pub fn retire<M: Machine>(&self) {
        if self.strays { M::broadcast() } else { M::invalidate(Tlb::Guest) }
    }

    /// Frees a retired guest's frames until `interrupted` says to stop. True once all are back.
    pub fn release<M: Machine>(
        &mut self,
        frames: &Frames,
        mut interrupted: impl FnMut() -> bool,
    ) -> bool {
        // The window's frames are the pool's.
        let end = if self.kind == Kind::Unmodified { Pa(tree::ADDRESS_END) } else { TABLE_WINDOW };
        while self.released < end {
            let walk = self.p2m.walk_to_leaf::<M>(self.released.0);
            if let Some(first) = walk.page() {
                let mapped = Ma(first)..Ma(first + tree::span(walk.level));
                frames.give_back_pages(self.supply, self.id, mapped);
            }
            self.released = self.released + tree::span(walk.level);
            if self.released.0.is_multiple_of(tree::span(2)) && interrupted() {
                return false;
            }
        }
        for index in 0..self.pool.size() {
            frames.give_back(self.supply, Unreachable::vouch(self.pool.frame(index)));
        }
        true
    }
}
