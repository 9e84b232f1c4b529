//! A guest's table budget: consecutive frames, set aside at boot, that no other guest can spend.

use core::ops::Range;

use tabique_abi::{GuestId, Ma};

use crate::frames::{Dirty, Frames, FreeList, Records, Role, Scrubbed, Unreachable};
use crate::machine::Machine;

pub struct Pool {
    frames: Range<Ma>,
    /// The first frame that has never been used.
    untouched: Ma,
    freed: FreeList,
    left: u64,
}

impl Pool {
    /// Sets `pages` frames aside.
    pub fn new(frames: &mut Frames, owner: GuestId, pages: u64) -> Option<Self> {
        let frames = frames.take_run(owner, Role::TABLES, pages)?;
        Some(Self { untouched: frames.start, frames, freed: FreeList::default(), left: pages })
    }

    pub fn frames(&self) -> Range<Ma> {
        self.frames.clone()
    }

    /// How many more tables it can give.
    #[inline(always)]
    pub fn left(&self) -> u64 {
        self.left
    }

    /// Keeps the next `pages` frames out of the budget.
    pub(crate) fn skip(&mut self, pages: u64) {
        self.untouched = self.untouched.plus_pages(pages);
        self.left -= pages;
    }

    /// Leaves exactly `budget`, so that what a guest can do does not depend on its image.
    pub(crate) fn limit(&mut self, budget: u64) {
        self.left = self.left.min(budget);
    }

    /// An empty table. The caller has looked at [`Self::left`].
    pub fn take<M: Machine>(&mut self, records: &mut Records) -> Scrubbed {
        self.left = self.left.checked_sub(1).expect("the budget is checked before it is spent");
        let frame = records.pop(&mut self.freed).unwrap_or_else(|| {
            let frame = self.untouched;
            self.untouched = frame.plus_pages(1);
            frame
        });
        Dirty(frame).scrub::<M>()
    }

    pub fn give_back(&mut self, records: &mut Records, table: Unreachable) {
        records.push(&mut self.freed, table.frame());
        self.left += 1;
    }
}
