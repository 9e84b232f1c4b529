//! What runs at EL0.
//!
//! This code runs at another address than it was linked for. AArch64 code is relative to the `pc`,
//! so that works as long as it uses no static data and no table of pointers (and so no formatting).

use core::arch::asm;

use tabique_guest::{PAGE_SIZE, layout};

use crate::space::DATA;

#[derive(Clone, Copy)]
pub struct Program {
    pub name: &'static str,
    /// It gets its process id.
    pub entry: extern "C" fn(u64) -> !,
}

pub const WORKER: Program = Program { name: "worker", entry: worker };
pub const STRAY: Program = Program { name: "stray", entry: stray };
pub const LOOP: Program = Program { name: "loop", entry: endless };
pub const PROGRAMS: [Program; 3] = [WORKER, STRAY, LOOP];

// A system call's number is the immediate of its `svc`.
pub const EXIT: u16 = 0;
pub const YIELD: u16 = 1;
pub const PRINT: u16 = 2;

const WORKER_PAGES: u64 = 4;

fn system_call<const NUMBER: u16>(mut first: u64, second: u64) -> u64 {
    // SAFETY: the kernel changes `x0` only.
    unsafe { asm!("svc #{}", const NUMBER, inout("x0") first, in("x1") second, options(nostack)) };
    first
}

fn exit(status: u64) -> ! {
    loop {
        system_call::<EXIT>(status, 0);
    }
}

fn print(text: &str) {
    system_call::<PRINT>(text.as_ptr() as u64, text.len() as u64);
}

/// What the worker `pid` exits with, if no other process has reached its pages.
pub fn sum_of(pid: u64) -> u64 {
    (0..WORKER_PAGES).map(|page| 100 * pid + page).sum()
}

/// Writes its own numbers at the same addresses as every other worker, and adds them up later.
extern "C" fn worker(pid: u64) -> ! {
    let cell = |page| (DATA.start.0 + page * PAGE_SIZE) as *mut u64;
    for page in 0..WORKER_PAGES {
        // SAFETY: the kernel backs this range on demand, and nothing else of ours lives there.
        unsafe { cell(page).write_volatile(cell(page).read_volatile() + 100 * pid + page) };
    }
    system_call::<YIELD>(0, 0);
    // SAFETY: as above.
    exit((0..WORKER_PAGES).map(|page| unsafe { cell(page).read_volatile() }).sum())
}

/// Asks the kernel to print kernel memory, and then writes over its own code.
extern "C" fn stray(_: u64) -> ! {
    if system_call::<PRINT>(layout::kernel_va(layout::BOOT_INFO).0, 8) == 0 {
        exit(1);
    }
    print("I will write over my own code");
    // SAFETY: the page is read-only, so the process ends here.
    unsafe { asm!("adr {here}, .", "str wzr, [{here}]", here = out(reg) _) };
    exit(2)
}

/// Makes no system call, so only an interrupt can take the processor from it.
extern "C" fn endless(_: u64) -> ! {
    // SAFETY: it only loops.
    unsafe { asm!("b .", options(noreturn)) }
}
