//! The model's memory use, as the hypervisor's buddy allocator would see it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tabique_model::*;

/// Counts live bytes, with each allocation rounded up to a power of two.
struct Counting;

static LIVE: AtomicUsize = AtomicUsize::new(0);

// SAFETY: both methods pass their arguments on to `System` as they are.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.fetch_add(layout.size().next_power_of_two(), Relaxed);
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size().next_power_of_two(), Relaxed);
        // SAFETY: `alloc` got this pointer from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

const PAGES: u64 = 100_000;

/// Bytes per step. Each is checked as the shadow does, so a linear step or check would take hours.
fn cost(state: &mut State, action: impl Fn(u64) -> Action) -> isize {
    let before = LIVE.load(Relaxed);
    for n in 0..PAGES {
        state.step(action(n)).unwrap();
        assert_eq!(state.valid_changes(), Ok(()));
        drop(state.drain_journal());
    }
    LIVE.load(Relaxed).wrapping_sub(before).cast_signed() / PAGES as isize
}

#[test]
fn a_page_and_a_mapping_have_a_small_cost_that_comes_back() {
    let mut boot =
        Boot::new(Context { guests: vec![Guest::new(true, PAGES)], ..Context::default() });
    boot.os_page(0, Pa(0), Ma(0), Content::Pt);
    let mut state = boot.finish().unwrap();
    state.step(Action::Chmod).unwrap();
    state.set_journal(true);
    let (va, pa) = (|n| Va(0).plus_pages(n), |n| Pa(0x1000_0000).plus_pages(n));

    let page = cost(&mut state, |n| Action::PagePinTrusted {
        pa: pa(n),
        page_type: PageType::Rw,
        ma: Ma(0).plus_pages(n + 1),
    });
    let mapping = cost(&mut state, |n| Action::NewTrusted { va: va(n), pa: pa(n) });
    let access = cost(&mut state, |n| Action::Write { va: va(n), value: n });
    let del = cost(&mut state, |n| Action::DelTrusted { va: va(n) });
    let unpin = cost(&mut state, |n| Action::PageUnpinTrusted { pa: pa(n) });
    println!("bytes for a page: {page}, a mapping: {mapping}, a cached access: {access}");
    assert!(page <= 300 && mapping <= 150, "{page}, {mapping}");
    assert!((page + mapping + access + del + unpin).abs() <= 5);
}
