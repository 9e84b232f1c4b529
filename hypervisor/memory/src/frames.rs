//! Who owns each frame of RAM, and as what.
//!
//! A frame changes hands through types: it is taken [`Dirty`], only a [`Scrubbed`] one can be
//! mapped, and only an [`Unreachable`] one can be freed.
//!
//! Freed frames go on a list of the processor that freed them, and frames that were never used are
//! taken without a lock. So calls on two processors wait for each other only when one of them
//! takes from the other's list.

use alloc::vec::Vec;
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use spin::Mutex;
use tabique_abi::{GuestId, Ma, PAGE_SIZE};

use crate::blocks;
use crate::colours::Colours;
use crate::machine::{Machine, Op};
pub use crate::records::{FreeList, Record, Records, Role};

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
        finish_scrub::<M>();
        Scrubbed(self.0)
    }
}

/// Waits for the frames that were zeroed and cleaned.
#[inline(always)]
pub(crate) fn finish_scrub<M: Machine>() {
    M::issue(Op::Complete);
    // The last owner's code may be cached too, under any alias.
    M::issue(Op::InvalidateInstructions);
    M::issue(Op::Complete);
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

/// Where a guest's frames come from, and go back to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Supply {
    partition: usize,
    list: usize,
}

/// Who has a frame, and as what.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Use {
    /// It means nothing for a free frame.
    pub owner: GuestId,
    pub role: Role,
}

/// On a cache line of its own, so that processors that keep to their own lists share nothing.
#[derive(Default)]
#[repr(align(64))]
struct Freed(Mutex<(FreeList, u64)>);

/// The frames of some colours. A machine that does not colour has one partition.
struct Partition {
    colours: Colours,
    /// For each region, the ranks of the frames that were never handed out, as the first and the
    /// end. They have no record yet, so booting costs nothing for RAM that is not used.
    untouched: Vec<(AtomicU64, u64)>,
}

/// The frame allocator. RAM outside its regions is the hypervisor's own.
pub struct Frames {
    pub records: Records,
    regions: Vec<Range<Ma>>,
    partitions: Vec<Partition>,
    /// For each partition, a list for each processor.
    freed: Vec<Freed>,
    cpus: usize,
}

impl Frames {
    /// Manages the `regions` of the RAM that starts at `ram` and has these `records`, for `cpus`
    /// processors. Each frame has the colours of exactly one of the `partitions`.
    pub fn new(
        (ram, records): (Ma, &'static [Record]),
        regions: Vec<Range<Ma>>,
        partitions: &[Colours],
        cpus: usize,
    ) -> Self {
        let partition = |colours: &Colours| {
            let ranks = regions.iter().map(|region| colours.ranks(region));
            let untouched = ranks.map(|ranks| (AtomicU64::new(ranks.start), ranks.end)).collect();
            Partition { colours: *colours, untouched }
        };
        Self {
            records: Records { ram, all: records },
            freed: (0..partitions.len() * cpus).map(|_| Freed::default()).collect(),
            partitions: partitions.iter().map(partition).collect(),
            regions,
            cpus,
        }
    }

    /// The supply of a guest of that `partition`, while it runs on `cpu`.
    pub fn supply(&self, partition: usize, cpu: u8) -> Supply {
        Supply { partition, list: partition * self.cpus + usize::from(cpu) }
    }

    /// `supply`, for a guest that has moved to `cpu`.
    pub fn supply_on(&self, supply: Supply, cpu: u8) -> Supply {
        self.supply(supply.partition, cpu)
    }

    pub fn colours(&self, supply: Supply) -> Colours {
        self.partitions[supply.partition].colours
    }

    /// How many frames have no owner. It is exact while no other processor takes or frees one.
    pub fn free(&self) -> u64 {
        (0..self.partitions.len()).map(|partition| self.free_in(partition)).sum()
    }

    /// The same for one partition.
    pub fn free_in(&self, partition: usize) -> u64 {
        let untouched = self.partitions[partition].untouched.iter();
        untouched.map(|(first, end)| end - first.load(Relaxed)).sum::<u64>()
            + self.lists(partition).iter().map(|list| list.0.lock().1).sum::<u64>()
    }

    fn lists(&self, partition: usize) -> &[Freed] {
        &self.freed[partition * self.cpus..][..self.cpus]
    }

    /// Takes a frame that a quota has promised, the last one freed first.
    #[inline]
    pub fn take(&self, supply: Supply, owner: GuestId, role: Role) -> Dirty {
        let own = self.pop(&self.freed[supply.list]);
        let frame = own.unwrap_or_else(|| self.search(supply.partition));
        self.records.of(frame).reset(owner, role);
        Dirty(frame)
    }

    #[inline(always)]
    fn pop(&self, freed: &Freed) -> Option<Ma> {
        let (list, length) = &mut *freed.0.lock();
        self.records.pop(list).inspect(|_| *length -= 1)
    }

    /// Quotas never exceed the free frames, so there is one. Another processor may free it into a
    /// list that was just searched, and take the one that lay ahead, so the search may repeat.
    #[inline(never)]
    fn search(&self, partition: usize) -> Ma {
        loop {
            let freed = self.lists(partition).iter().find_map(|list| self.pop(list));
            let Partition { colours, .. } = &self.partitions[partition];
            let untouched = || Some(colours.frame(self.take_untouched(partition, 1)?));
            if let Some(frame) = freed.or_else(untouched) {
                return frame;
            }
            assert!(self.cpus > 1, "quotas never exceed the free frames");
        }
    }

    /// Takes `count` frames of consecutive ranks, and gives the first rank.
    fn take_untouched(&self, partition: usize, count: u64) -> Option<u64> {
        self.partitions[partition].untouched.iter().find_map(|(first, end)| {
            let advance = |first: u64| Some(first + count).filter(|next| next <= end);
            first.fetch_update(Relaxed, Relaxed, advance).ok()
        })
    }

    /// Takes frames that follow each other in the colours of `supply`, and gives their ranks.
    pub(crate) fn take_run(
        &self,
        supply: Supply,
        owner: GuestId,
        role: Role,
        pages: u64,
    ) -> Option<Range<u64>> {
        let (first, colours) =
            (self.take_untouched(supply.partition, pages)?, self.colours(supply));
        for rank in first..first + pages {
            self.records.of(colours.frame(rank)).reset(owner, role);
        }
        Some(first..first + pages)
    }

    /// Takes the frames of an aligned block, which are yet to be scrubbed, and gives the first.
    pub(crate) fn take_block(&self, supply: Supply, owner: GuestId) -> Option<Ma> {
        let partition = &self.partitions[supply.partition];
        let start = |first: u64| first.next_multiple_of(blocks::PAGES);
        let mut regions = partition.untouched.iter().filter(|_| partition.colours == Colours::ALL);
        let skipped = regions.find_map(|(first, end)| {
            let advance = |first| Some(start(first) + blocks::PAGES).filter(|next| next <= end);
            first.fetch_update(Relaxed, Relaxed, advance).ok()
        })?;
        for rank in skipped..start(skipped) {
            self.give_back(supply, Unreachable(Ma(rank * PAGE_SIZE)));
        }
        let first = Ma(start(skipped) * PAGE_SIZE);
        let records = self.records.from(first).iter().take(blocks::PAGES as usize);
        records.for_each(|record| record.reset(owner, Role::RW));
        Some(first)
    }

    #[inline]
    pub fn give_back(&self, supply: Supply, Unreachable(frame): Unreachable) {
        self.records.of(frame).set_role(Role::FREE);
        let (list, length) = &mut *self.freed[supply.list].0.lock();
        self.records.push(list, frame);
        *length += 1;
    }

    /// Frees those of these frames, which nothing leads to, that are pages of `owner`. The records
    /// have the last word, so that a wrong p2m cannot free a frame twice.
    pub(crate) fn give_back_pages(&self, supply: Supply, owner: GuestId, frames: Range<Ma>) {
        let freed = &mut *self.freed[supply.list].0.lock();
        let (mut list, mut length) = *freed;
        for (record, frame) in self.records.from(frames.start).iter().zip(each_frame(frames)) {
            if record.is_page_of(owner) {
                record.set_role(Role::FREE);
                self.records.link(&mut list, record, frame);
                length += 1;
            }
        }
        *freed = (list, length);
    }

    /// All of RAM.
    pub fn ram(&self) -> Range<Ma> {
        self.records.ram..self.records.ram.plus_pages(self.records.all.len() as u64)
    }

    /// The stretches that guests may have, each as the part that holds every frame that was ever
    /// handed out, and the rest.
    pub fn regions(&self) -> impl Iterator<Item = (Range<Ma>, Range<Ma>)> {
        self.regions.iter().enumerate().map(|(index, region)| {
            let fronts = self.partitions.iter().map(|partition| {
                partition.colours.frame(partition.untouched[index].0.load(Relaxed))
            });
            let middle = fronts.fold(region.start, Ma::max).min(region.end);
            (region.start..middle, middle..region.end)
        })
    }

    /// The use of any address's frame. `None` if it is the hypervisor's own, or no RAM.
    pub fn inspect(&self, frame: Ma) -> Option<Use> {
        let region = self.regions.iter().position(|region| region.contains(&frame))?;
        let partition = self.partitions.iter().find(|it| it.colours.contains(frame))?;
        if partition.colours.rank(frame) >= partition.untouched[region].0.load(Relaxed) {
            return Some(Use { owner: 0, role: Role::FREE });
        }
        let record = self.records.of(frame);
        Some(Use { owner: record.owner(), role: record.role() })
    }
}

pub fn pages_in(range: &Range<Ma>) -> u64 {
    (range.end.0 - range.start.0) / PAGE_SIZE
}

/// Each frame of `range`.
pub fn each_frame(range: Range<Ma>) -> impl Iterator<Item = Ma> {
    (0..pages_in(&range)).map(move |page| range.start.plus_pages(page))
}
