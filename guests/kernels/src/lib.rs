//! What the built-in guests share.
#![no_std]
#![cfg(target_os = "none")]

pub mod args;
pub mod pages;
pub mod registers;
pub mod rounds;
pub mod secret;

use tabique_guest::{Cause, Context, Exception, Kind, Va, boot, call};

/// Whether this guest edits its own tables.
pub fn trusted() -> bool {
    boot::kind() == Kind::Trusted
}

/// A call that bypasses the library's checks. Returns `x0` to `x3`.
///
/// A guest that pins or unpins this way keeps those pages away from `memory`.
pub fn hvc(function: u32, [a, b, c]: [u64; 3]) -> [u64; 4] {
    // SAFETY: the built-in guests follow the rule above.
    unsafe { call::raw([function.into(), a, b, c]) }
}

/// The address of these instructions, followed by a `brk`.
#[macro_export]
macro_rules! code {
    ($($instruction:expr),+) => {{
        #[unsafe(naked)]
        extern "C" fn code() {
            core::arch::naked_asm!($($instruction),+, "brk #0")
        }
        tabique_guest::Va(code as *const () as u64)
    }};
}

/// Runs `code` at EL1 with `x0`, and returns `x0` if it reaches its `brk`.
///
/// # Safety
///
/// As for [`Context::run_kernel`].
pub unsafe fn attempt(code: Va, x0: u64) -> Result<u64, Exception> {
    let mut context = Context::new(code);
    context.x[0] = x0;
    // SAFETY: the caller vouches for the code.
    let exception = unsafe { context.run_kernel() };
    if exception.cause() == Cause::Breakpoint(0) { Ok(context.x[0]) } else { Err(exception) }
}

/// Reads the system register of that name.
#[macro_export]
macro_rules! mrs {
    ($name:expr) => {{
        let value: u64;
        // SAFETY: reading a register changes no memory.
        unsafe { core::arch::asm!(concat!("mrs {}, ", $name), out(reg) value, options(nostack)) };
        value
    }};
}

/// Writes the system register of that name. It needs an `unsafe` block.
#[macro_export]
macro_rules! msr {
    ($name:expr, $value:expr) => {
        core::arch::asm!(concat!("msr ", $name, ", {:x}"), "isb", in(reg) $value, options(nostack))
    };
}
