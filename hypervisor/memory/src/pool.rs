//! A guest's table budget: a run of frames, set aside at boot, that no other guest can spend.

use core::ops::Range;

use tabique_abi::{GuestId, Ma};

use crate::colours::Colours;
use crate::frames::{Dirty, Frames, FreeList, Records, Role, Scrubbed, Supply, Unreachable};
use crate::machine::Machine;

#[derive(Clone)]
pub struct Pool {
    colours: Colours,
    ranks: Range<u64>,
    /// The frame of the first rank.
    start: Ma,
    /// The rank of the first frame that has never been used.
    untouched: u64,
    freed: FreeList,
    left: u64,
}

impl Pool {
    /// Sets `pages` frames aside.
    pub fn new(frames: &Frames, supply: Supply, owner: GuestId, pages: u64) -> Option<Self> {
        let ranks = frames.take_run(supply, owner, Role::TABLES, pages)?;
        let (colours, untouched) = (frames.colours(supply), ranks.start);
        let start = colours.frame(untouched);
        Some(Self { colours, ranks, start, untouched, freed: FreeList::default(), left: pages })
    }

    /// The stretch that holds its frames. Frames of other colours lie between them.
    pub fn frames(&self) -> Range<Ma> {
        self.start..self.colours.frame(self.ranks.end)
    }

    /// Its first frame.
    #[inline(always)]
    pub(crate) fn start(&self) -> Ma {
        self.start
    }

    pub fn colours(&self) -> Colours {
        self.colours
    }

    /// Its frame at `index`, from 0.
    pub(crate) fn frame(&self, index: u64) -> Ma {
        self.colours.frame(self.ranks.start + index)
    }

    pub(crate) fn size(&self) -> u64 {
        self.ranks.end - self.ranks.start
    }

    /// How many more tables it can give.
    #[inline(always)]
    pub fn left(&self) -> u64 {
        self.left
    }

    /// Keeps the next `pages` frames out of the budget.
    pub(crate) fn skip(&mut self, pages: u64) {
        self.untouched += pages;
        self.left -= pages;
    }

    /// Leaves exactly `budget`, so that what a guest can do does not depend on its image.
    pub(crate) fn limit(&mut self, budget: u64) {
        self.left = self.left.min(budget);
    }

    /// An empty table. The caller has looked at [`Self::left`].
    pub fn take<M: Machine>(&mut self, records: &Records) -> Scrubbed {
        self.left = self.left.checked_sub(1).expect("the budget is checked before it is spent");
        let frame = records.pop(&mut self.freed).unwrap_or_else(|| {
            self.untouched += 1;
            self.colours.frame(self.untouched - 1)
        });
        Dirty(frame).scrub::<M>()
    }

    pub fn give_back(&mut self, records: &Records, table: Unreachable) {
        records.push(&mut self.freed, table.frame());
        self.left += 1;
    }
}
