//! Who owns each frame of RAM, and as what.
//!
//! A frame changes hands through types: it is taken [`Dirty`], only a [`Scrubbed`] one can be
//! mapped, and only an [`Unreachable`] one can be freed.

use alloc::vec::Vec;
use core::ops::Range;

use tabique_abi::{GuestId, Ma, PAGE_SIZE, PageType, plan};

use crate::machine::{Machine, Op};

/// What a frame is used for. Not an enum, because a record holds any bits before its first use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Role(u8);

impl Role {
    pub const RW: Self = Self::page(PageType::Rw);
    pub const PT: Self = Self::page(PageType::Pt);
    /// Part of a guest's [`Pool`](crate::pool::Pool).
    pub const TABLES: Self = Self(2);
    pub const FREE: Self = Self(3);

    pub const fn page(page_type: PageType) -> Self {
        Self(page_type as u8)
    }
}

/// What the hypervisor knows of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record {
    /// How many stage-1 entries lead to it. The table budget keeps this far below 2^32.
    /// In a [`FreeList`], the next frame instead.
    pub references: u32,
    /// How many valid entries it holds, if it is a table.
    pub entries: u16,
    pub owner: GuestId,
    pub role: Role,
    /// The last ASID that it had, if it is a `PT`.
    pub asid: u8,
}

const _: () = assert!(size_of::<Record>() as u64 == plan::FRAME_RECORD_BYTES);

impl Record {
    pub const fn new(owner: GuestId, role: Role) -> Self {
        Self { references: 0, entries: 0, owner, role, asid: 0 }
    }

    /// Whether it is one of that guest's `RW` or `PT` pages.
    pub fn is_page_of(&self, guest: GuestId) -> bool {
        self.owner == guest && matches!(self.role, Role::RW | Role::PT)
    }
}

/// A frame that may still hold its last owner's data.
#[must_use]
pub struct Dirty(pub(crate) Ma);

/// A frame that holds nothing of its last owner's, in memory or in any cache.
#[must_use]
pub struct Scrubbed(Ma);

/// A frame that no table and no TLB entry leads to.
#[must_use]
pub struct Unreachable(Ma);

impl Unreachable {
    /// The caller has removed every entry that led to `frame`, and the invalidation is complete.
    #[inline(always)]
    pub fn vouch(frame: Ma) -> Self {
        Self(frame)
    }

    pub(crate) fn frame(self) -> Ma {
        self.0
    }
}

impl Dirty {
    #[inline]
    pub fn scrub<M: Machine>(self) -> Scrubbed {
        self.scrub_and_fill::<M>(|_| {})
    }

    /// Zeroes the frame, and lets `fill` write to it.
    #[inline]
    pub fn scrub_and_fill<M: Machine>(self, fill: impl FnOnce(Ma)) -> Scrubbed {
        M::issue(Op::Zero(self.0));
        fill(self.0);
        // Only now: a guest that turns its caches off, or invalidates them, reads memory itself.
        M::issue(Op::Clean(self.0));
        M::issue(Op::Complete);
        // The last owner's code may be cached too, under any alias.
        M::issue(Op::InvalidateInstructions);
        M::issue(Op::Complete);
        Scrubbed(self.0)
    }
}

impl Scrubbed {
    pub fn peek(&self) -> Ma {
        self.0
    }

    /// Uses the frame up, to map it.
    pub fn frame(self) -> Ma {
        self.0
    }
}

/// A stack of unused frames, linked through their records.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FreeList {
    /// The top frame's place in RAM, plus one; 0 when empty.
    top: u32,
}

/// The record of every frame in RAM.
pub struct Records {
    ram: Ma,
    all: &'static mut [Record],
}

impl Records {
    #[inline(always)]
    fn index(&self, frame: Ma) -> usize {
        (frame.0.wrapping_sub(self.ram.0) / PAGE_SIZE) as usize
    }

    /// The record of the frame that holds `address`.
    #[inline(always)]
    pub fn of(&mut self, address: Ma) -> &mut Record {
        &mut self.all[self.index(address)]
    }

    /// The records of `frames`.
    pub fn of_range(&self, frames: Range<Ma>) -> &[Record] {
        &self.all[self.index(frames.start)..self.index(frames.end)]
    }

    #[inline]
    pub(crate) fn push(&mut self, list: &mut FreeList, frame: Ma) {
        self.of(frame).references = list.top;
        list.top = self.index(frame) as u32 + 1;
    }

    #[inline]
    pub(crate) fn pop(&mut self, list: &mut FreeList) -> Option<Ma> {
        let frame = self.ram.plus_pages(list.top.checked_sub(1)?.into());
        list.top = self.of(frame).references;
        Some(frame)
    }
}

/// A stretch of RAM that guests may have. Frames from `untouched` on are free and have no record
/// yet, so booting costs nothing for RAM that is not used.
struct Region {
    start: Ma,
    untouched: Ma,
    end: Ma,
}

/// The frame allocator. RAM outside its regions is the hypervisor's own.
pub struct Frames {
    pub records: Records,
    regions: Vec<Region>,
    freed: FreeList,
    free: u64,
}

impl Frames {
    /// An allocator with no RAM.
    pub const fn empty() -> Self {
        Self {
            records: Records { ram: Ma(0), all: &mut [] },
            regions: Vec::new(),
            freed: FreeList { top: 0 },
            free: 0,
        }
    }

    /// Manages the `available` stretches of the RAM that starts at `ram` and has these `records`.
    pub fn new(ram: Ma, records: &'static mut [Record], available: &[Range<Ma>]) -> Self {
        let region = |range: &Range<Ma>| Region {
            start: range.start,
            untouched: range.start,
            end: range.end,
        };
        Self {
            records: Records { ram, all: records },
            regions: available.iter().map(region).collect(),
            freed: FreeList::default(),
            free: available.iter().map(pages_in).sum(),
        }
    }

    /// How many frames have no owner.
    pub fn free(&self) -> u64 {
        self.free
    }

    /// Takes a frame that a quota has promised, the last one freed first.
    #[inline]
    pub fn take(&mut self, owner: GuestId, role: Role) -> Dirty {
        let Some(frame) = self.records.pop(&mut self.freed) else {
            return Dirty(
                self.take_run(owner, role, 1).expect("quotas never exceed the free frames").start,
            );
        };
        *self.records.of(frame) = Record::new(owner, role);
        self.free -= 1;
        Dirty(frame)
    }

    /// Takes consecutive frames.
    pub(crate) fn take_run(&mut self, owner: GuestId, role: Role, pages: u64) -> Option<Range<Ma>> {
        let region = self
            .regions
            .iter_mut()
            .find(|region| region.untouched.plus_pages(pages) <= region.end)?;
        let start = region.untouched;
        region.untouched = start.plus_pages(pages);
        for page in 0..pages {
            *self.records.of(start.plus_pages(page)) = Record::new(owner, role);
        }
        self.free -= pages;
        Some(start..start.plus_pages(pages))
    }

    #[inline]
    pub fn give_back(&mut self, Unreachable(frame): Unreachable) {
        self.records.of(frame).role = Role::FREE;
        self.records.push(&mut self.freed, frame);
        self.free += 1;
    }

    /// All of RAM.
    pub fn ram(&self) -> Range<Ma> {
        self.records.ram..self.records.ram.plus_pages(self.records.all.len() as u64)
    }

    /// The stretches that guests may have, each as its frames with a record and those without.
    pub fn regions(&self) -> impl Iterator<Item = (Range<Ma>, Range<Ma>)> {
        self.regions
            .iter()
            .map(|region| (region.start..region.untouched, region.untouched..region.end))
    }

    /// The record of any address's frame, if it has ever been handed out.
    pub fn inspect(&self, frame: Ma) -> Option<Record> {
        let recorded = self.regions().any(|(recorded, _)| recorded.contains(&frame));
        recorded.then(|| self.records.all[self.records.index(frame)])
    }
}

pub fn pages_in(range: &Range<Ma>) -> u64 {
    (range.end.0 - range.start.0) / PAGE_SIZE
}

/// Each frame of `range`.
pub fn each_frame(range: Range<Ma>) -> impl Iterator<Item = Ma> {
    (0..pages_in(&range)).map(move |page| range.start.plus_pages(page))
}
