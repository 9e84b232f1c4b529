//! The routes that get the intruder stopped.

use tabique_guest::layout::kernel_va;
use tabique_guest::{Pa, PageType, Va, memory};
use tabique_kernels::pages::{self, MACHINE_RAM};
use tabique_kernels::{args, attempt, mrs, msr};

use crate::examine;

/// What the intruder says, and what it does.
type Route = (&'static str, fn());

const UART: Pa = Pa(0x0900_0000);

/// A write to an MMU register. The trap does not depend on the value, so it keeps its own.
macro_rules! rewrite {
    ($register:literal) => {
        || {
            let value = mrs!($register);
            // SAFETY: the register does not change.
            unsafe { msr!($register, value) }
        }
    };
}

pub const ROUTES: &[(&str, Route)] = &[
    ("sctlr", ("take control of my MMU", rewrite!("sctlr_el1"))),
    ("ttbr0", ("set my own table", rewrite!("ttbr0_el1"))),
    ("ttbr1", ("replace my kernel half", rewrite!("ttbr1_el1"))),
    ("tcr", ("change the shape of my tables", rewrite!("tcr_el1"))),
    ("mair", ("change my memory types", rewrite!("mair_el1"))),
    ("amair", ("change my auxiliary memory types", rewrite!("amair_el1"))),
    ("read", ("read the machine's RAM through my own tables", || read(direct(MACHINE_RAM)))),
    ("write", ("write the machine's RAM through my own tables", || write(direct(MACHINE_RAM)))),
    ("uart", ("write to the machine's UART", || write(direct(UART)))),
    ("fetch", ("jump into the machine's RAM", fetch)),
    ("walk", ("use the machine's RAM as my table", walk)),
    ("freed", ("read a page that I have just freed", read_freed)),
];

/// Only a trusted guest's kernel half maps a `pa` that it does not have.
fn direct(pa: Pa) -> Va {
    args::need_trust();
    kernel_va(pa)
}

fn read(va: Va) {
    if let Ok(value) = memory::load(va) {
        examine("memory that is not mine", value);
    }
}

fn write(va: Va) {
    // SAFETY: nothing of this guest's is there.
    let _ = unsafe { memory::store(va, b'!'.into()) };
}

fn fetch() {
    // SAFETY: there is no page to run.
    let _ = unsafe { attempt(direct(MACHINE_RAM), 0) };
}

fn walk() {
    args::need_trust();
    // SAFETY: this guest keeps nothing in the lower half.
    unsafe {
        msr!("ttbr0_el1", MACHINE_RAM.0);
        core::arch::asm!("tlbi vmalle1", "dsb nsh", "isb");
    }
    read(pages::va(0));
}

fn read_freed() {
    let page = direct(pages::pa(0));
    // The neighbour keeps the stage-2 table in use, so that only the one entry is removed.
    for number in 0..2 {
        memory::page_pin(pages::pa(number), PageType::Rw).expect("a quota of two pages");
    }
    read(page);
    memory::page_unpin(pages::pa(0)).expect("no table maps it");
    read(page);
}
