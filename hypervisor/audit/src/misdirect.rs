//! The one injectable fault that needs a hand inside the p2m.

use tabique_abi::{Ma, Pa};
use tabique_memory::descriptor::Stage2;
use tabique_memory::frames::{Frames, Unreachable};
use tabique_memory::{Machine, Memory, tree};

use crate::Audit;

/// Points `pa` at `frame`, whoever has that, and frees the frame that `pa` had.
pub fn misdirect(memory: &mut Memory, frames: &Frames, pa: Pa, frame: Ma) {
    let place = memory.p2m().walk::<Audit>(pa.0);
    if let Some(own) = place.page() {
        tree::clear::<Audit>(&frames.records, place.slot);
        Audit::invalidate_pa(pa);
        frames.give_back(memory.supply(), Unreachable::vouch(Ma(own)));
    }
    let slot = memory.grow_p2m::<Audit>(&frames.records, pa);
    tree::fill::<Audit>(&frames.records, slot, memory.stage2.page(frame, Stage2::Memory));
}
