//! Panics, and exceptions that nothing waits for. The host is told of both, and shows a backtrace.

use core::arch::naked_asm;
use core::panic::PanicInfo;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use aarch64_cpu::registers::{ELR_EL1, Readable};
use tabique_abi::call::{EXCEPTION_WORDS, REPORT_EXCEPTION};

use crate::{Exception, exit, println};

/// The exit status after a panic, as for a Rust program anywhere.
const PANICKED: i64 = 101;

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    // Formatting the message may panic too.
    static PANICKING: AtomicBool = AtomicBool::new(false);
    if !PANICKING.swap(true, Relaxed) {
        match info.location() {
            Some(place) => println!("panicked at {place}: {}", info.message()),
            None => println!("panicked: {}", info.message()),
        }
    }
    report_caller();
    exit(PANICKED)
}

/// Reports the caller's place, with a syndrome of 0. A backtrace needs only `x29`, `sp` and `pc`.
#[unsafe(naked)]
extern "C" fn report_caller() {
    naked_asm!(
        "mov  x2, sp",
        "mov  x3, #{words}",
        "1: stp xzr, xzr, [sp, #-16]!",
        "subs x3, x3, #2",
        "b.ne 1b",
        "sub  x3, x30, #4",
        "stp  x29, x30, [sp, #8 * 29]",
        "stp  x2, x3, [sp, #8 * 31]",
        "mov  x1, sp",
        "mov  w0, #({call} & 0xffff)",
        "movk w0, #({call} >> 16), lsl #16",
        "hvc  #0",
        "add  sp, sp, #8 * {words}",
        "ret",
        words = const EXCEPTION_WORDS,
        call = const REPORT_EXCEPTION,
    )
}

/// Where the vectors go, on a fresh stack, once they have reported an exception.
pub(crate) extern "C" fn unexpected(is_synchronous: bool) -> ! {
    let pc = ELR_EL1.get();
    if is_synchronous {
        println!("panicked: {} at pc {pc:#x}", Exception::last());
    } else {
        println!("panicked: an interrupt came at pc {pc:#x}, outside `run_preemptible`");
    }
    exit(PANICKED)
}
