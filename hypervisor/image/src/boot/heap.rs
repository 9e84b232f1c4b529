//! The heap. It holds the guests' records, made at boot, and the checked build's shadow.
//! No call of a guest's allocates on the release build.

use core::alloc::{GlobalAlloc, Layout};
use core::ops::Range;
use core::ptr::{self, NonNull};

use spin::Mutex;
use tabique_abi::Ma;

const ORDERS: usize = 40;
/// Blocks of up to a page are kept for reuse, not merged.
const KEPT_ORDERS: usize = 13;

struct Heap {
    buddy: buddy_system_allocator::Heap<ORDERS>,
    /// For each order, a stack of freed blocks, linked through their first word. The buddy
    /// allocator searches a list on every free, which is too slow for the shadow's many nodes.
    kept: [usize; KEPT_ORDERS],
}

struct Allocator(Mutex<Heap>);

#[global_allocator]
static HEAP: Allocator = Allocator(Mutex::new(Heap {
    buddy: buddy_system_allocator::Heap::new(),
    kept: [0; KEPT_ORDERS],
}));

/// Gives the heap RAM that nothing else will ever use.
pub(super) fn add(range: Range<Ma>) {
    // SAFETY: boot passes each range once, and keeps it from the frame allocator.
    unsafe { HEAP.0.lock().buddy.add_to_heap(range.start.0 as usize, range.end.0 as usize) };
}

/// The order of the block that the buddy allocator gives for `layout`.
fn order(layout: Layout) -> usize {
    layout.size().max(layout.align()).max(size_of::<usize>()).next_power_of_two().trailing_zeros()
        as usize
}

// SAFETY: every block comes from the buddy allocator, aligned to its size, and a kept one is
// reused only for a layout of the same order.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let mut heap = self.0.lock();
        match heap.kept.get_mut(order(layout)) {
            Some(top) if *top != 0 => {
                let block = *top as *mut usize;
                // SAFETY: `dealloc` wrote the link.
                *top = unsafe { block.read() };
                block.cast()
            }
            _ => heap.buddy.alloc(layout).map_or(ptr::null_mut(), NonNull::as_ptr),
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let mut heap = self.0.lock();
        match heap.kept.get_mut(order(layout)) {
            // SAFETY: the block is ours again, and holds at least a word.
            Some(top) => unsafe {
                block.cast::<usize>().write(core::mem::replace(top, block as usize))
            },
            // SAFETY: it came from `alloc` with this layout.
            None => unsafe { heap.buddy.dealloc(NonNull::new_unchecked(block), layout) },
        }
    }
}
