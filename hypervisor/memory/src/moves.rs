//! What a guest leaves behind when it moves to another processor.
//!
//! Its entries may stay in the old processor's TLB, where no local invalidation reaches. One
//! broadcast drops them all, and the old processor cannot load more, since it no longer runs the
//! guest. After that, local invalidations are enough again, and calls disturb no other processor.

use tabique_abi::Kind;

use crate::Memory;
use crate::frames::Frames;
use crate::machine::{Machine, Op, Tlb};

impl Memory {
    /// The guest's registers are now on `cpu`, and it has run elsewhere since it last ran there; or
    /// another of its virtual processors has run there since.
    #[cold]
    pub fn arrive<M: Machine>(&mut self, frames: &Frames, cpu: u8) {
        self.supply = frames.supply_on(self.supply, cpu);
        self.strays = true;
        M::issue(Op::Synchronize);
        if self.is_shared {
            // Each virtual processor expects a TLB of its own. `HCR_EL2.FB` broadcasts what they invalidate.
            M::invalidate(Tlb::Guest);
        } else if self.kind != Kind::Untrusted {
            // Its own invalidations are local, and cause no exit. An untrusted guest's can wait for a call.
            self.recall::<M>();
        }
        // Frames were scrubbed, and code was written, with only another processor's cache in mind.
        M::issue(Op::InvalidateInstructions);
        M::issue(Op::Complete);
    }

    /// Leaves the guest's entries in no TLB but this processor's. It comes before a local invalidation.
    #[inline(always)]
    pub(crate) fn recall<M: Machine>(&mut self) {
        if self.strays {
            self.strays = false;
            M::broadcast();
        }
    }
}
