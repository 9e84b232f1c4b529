//! The witness's memory does not grow with the length of a run.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::machine::*;
use crate::words::*;

thread_local! {
    /// The bytes that this thread has allocated and not freed.
    static HELD: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it passes every request on unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// `a` gets a frame, maps it at `va` and gives it back, and `b` has a turn.
fn round(machine: &mut Machine, va: u64) -> Judged {
    machine.visit(0)?;
    machine.scrub(SPARE)?;
    machine.store(stage2_slot(0, FREE), SPARE | STAGE2)?;
    machine.store(stage1_slot(0, va), FREE | STAGE1)?;
    machine.run(&[DSB_ISHST], 0)?;
    machine.visit(0)?;
    machine.store(stage1_slot(0, va), 0)?;
    machine.store(stage2_slot(0, FREE), 0)?;
    machine.run(&[DSB_ISHST, ISB, TLBI_VMALLS12E1, DSB_ISH], 0)?;
    machine.visit(1)
}

#[test]
fn it_holds_as_much_after_five_thousand_rounds_as_after_ten() {
    let mut machine = Machine::new();
    let held = [10, 5000].map(|rounds| {
        (0..rounds).for_each(|number| round(&mut machine, (8 + number % 500) << 12).unwrap());
        HELD.get()
    });
    assert!(held[0] > 0 && held[0] == held[1], "{held:?}");
}
