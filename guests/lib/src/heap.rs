//! The heap. It lies in the image, since only the kernel half is the same under every table.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::ptr::{NonNull, null_mut};

use spin::{Mutex, Once};

#[global_allocator]
static HEAP: Heap = Heap(Mutex::new(buddy_system_allocator::Heap::empty()));

/// Its largest block is half of the boot area.
struct Heap(Mutex<buddy_system_allocator::Heap<28>>);

// SAFETY: the buddy allocator gives out disjoint, aligned blocks of an arena that it alone owns.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        self.0.lock().alloc(layout).map_or(null_mut(), NonNull::as_ptr)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller got `block` from `alloc`, with this layout.
        unsafe { self.0.lock().dealloc(NonNull::new_unchecked(block), layout) }
    }
}

/// The bytes that [`entry!`](crate::entry) sets aside.
pub struct Arena<const BYTES: usize> {
    bytes: UnsafeCell<[u8; BYTES]>,
    given: Once,
}

// SAFETY: only the heap reaches the bytes, under its lock.
unsafe impl<const BYTES: usize> Sync for Arena<BYTES> {}

impl<const BYTES: usize> Arena<BYTES> {
    /// All zeros, so that it takes no room in the file.
    #[expect(clippy::declare_interior_mutable_const, reason = "it initialises a static")]
    pub const EMPTY: Self = Self { bytes: UnsafeCell::new([0; BYTES]), given: Once::new() };

    /// Lets the heap allocate from it.
    pub fn give_to_heap(&'static self) {
        // SAFETY: the bytes live for ever, nothing else uses them, and they are given once.
        self.given.call_once(|| unsafe { HEAP.0.lock().init(self.bytes.get() as usize, BYTES) });
    }
}
