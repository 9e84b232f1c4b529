//! Dividing RAM between the hypervisor and its guests.

use alloc::vec::Vec;
use core::ops::Range;

use tabique_abi::manifest::Manifest;
use tabique_abi::{Ma, PAGE_SIZE, plan};
use tabique_arch::image;
use tabique_memory::colours::Colours;

use super::board::Board;
use super::heap;
use tabique_memory::frames::{Frames, Record, pages_in};

/// The allocator of all RAM that is not in use at boot, less its own records and the shadow's heap.
pub fn frames(board: &Board, manifest: &Manifest, partitions: &[Colours]) -> Option<Frames> {
    let mut available = alloc::vec![board.ram.clone()];
    let reserved = board.reservations().iter().map(|it| it.range.clone());
    for taken in [image::whole(), board.bundle.clone()].into_iter().chain(reserved) {
        available = without(&available, &taken);
    }

    let count = pages_in(&board.ram);
    let pages = (count * plan::FRAME_RECORD_BYTES).div_ceil(PAGE_SIZE);
    let records = take_top(available.iter_mut().rfind(|range| pages_in(range) >= pages)?, pages);
    // SAFETY: nothing else has these frames, and any bits are a valid `Record`.
    let records =
        unsafe { core::slice::from_raw_parts(records.start.0 as *const Record, count as usize) };

    let shadow = if cfg!(feature = "checked") { plan::shadow_pages(manifest) } else { 0 };
    let mut wanted = shadow + plan::board_heap_pages(manifest);
    for range in available.iter_mut().rev() {
        let pages = wanted.min(pages_in(range));
        if pages > 0 {
            heap::add(take_top(range, pages));
        }
        wanted -= pages;
    }
    let cpus = manifest.extras.cpus.into();
    Some(Frames::new((board.ram.start, records), available, partitions, cpus))
}

/// The colours of the guests that share theirs, and then those of each guest that has its own.
/// The error is how many colours the guests ask for, and how many the machine has.
pub fn partitions(manifest: &Manifest) -> Result<Vec<Colours>, [u64; 2]> {
    let (mut partitions, mut first) = (alloc::vec![Colours::ALL], 0);
    for count in manifest.extras.guests.iter().map(|it| it.colours.into()).filter(|it| *it != 0) {
        let total = tabique_arch::primitives::colours();
        partitions.push(Colours { first, count, total });
        first += count;
        partitions[0] = Colours { first, count: total.saturating_sub(first), total };
    }
    if partitions[0].count == 0 { Err([first, partitions[0].total]) } else { Ok(partitions) }
}

fn take_top(range: &mut Range<Ma>, pages: u64) -> Range<Ma> {
    range.end.0 -= pages * PAGE_SIZE;
    range.end..range.end.plus_pages(pages)
}

/// `ranges` without the frames that `taken` touches.
fn without(ranges: &[Range<Ma>], taken: &Range<Ma>) -> Vec<Range<Ma>> {
    let (from, to) = (taken.start.page(), Ma(taken.end.0.saturating_add(PAGE_SIZE - 1)).page());
    let mut rest = Vec::new();
    for range in ranges {
        for part in [range.start..range.end.min(from), range.start.max(to)..range.end] {
            if !part.is_empty() {
                rest.push(part);
            }
        }
    }
    rest
}
