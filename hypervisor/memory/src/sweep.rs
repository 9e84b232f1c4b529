//! Work on every page of an unmodified guest's RAM, a little at a time. Its frames stay the same.

use tabique_abi::bundle::Segment;
use tabique_abi::{PAGE_SIZE, Pa};

use crate::Memory;
use crate::frames::Dirty;
use crate::load::copy_image;
use crate::machine::{Machine, Op};

#[derive(Clone, Copy)]
pub struct Sweep {
    pub next: Pa,
    /// Each page becomes what it was at boot. Otherwise it only leaves the caches.
    pub reload: bool,
}

impl Memory {
    /// Goes on with `sweep` until `interrupted` says to stop. True once it is complete.
    pub fn sweep<M: Machine>(
        &self,
        sweep: &mut Sweep,
        segments: &[Segment],
        mut interrupted: impl FnMut() -> bool,
    ) -> bool {
        const PAGES_BETWEEN_LOOKS: u64 = 16;
        while let Some(frame) = self.translate::<M>(sweep.next) {
            if sweep.reload {
                _ = Dirty(frame)
                    .scrub_and_fill::<M>(|frame| copy_image::<M>(segments, sweep.next, frame));
            } else if self.is_untouched::<M>(sweep.next) {
                sweep.next = sweep.next.plus_pages(crate::blocks::PAGES - 1);
            } else {
                M::issue(Op::Clean(frame));
            }
            sweep.next = sweep.next.plus_pages(1);
            if sweep.next.0.is_multiple_of(PAGES_BETWEEN_LOOKS * PAGE_SIZE) && interrupted() {
                M::issue(Op::Complete);
                return false;
            }
        }
        M::issue(Op::Complete);
        // Its other virtual processors will run elsewhere.
        M::issue(Op::BroadcastInstructions);
        M::issue(Op::Complete);
        true
    }
}
