//! Hypercalls. Those that change memory are in [`memory`](crate::memory), and those for the timer
//! and the keys in [`events`](crate::events) and [`input`](crate::input).

use core::arch::asm;

use tabique_abi::call::{CONSOLE_WRITE, EXIT, MAX_CONSOLE_WRITE, VERSION, YIELD};

use crate::Error;

/// `hvc #0` with these values in `x0` to `x3`. Returns the same registers.
///
/// # Safety
///
/// A trusted guest that pins or unpins this way must keep those pages away from
/// [`memory`](crate::memory), whose records would miss the change.
#[inline(always)]
pub unsafe fn raw([mut x0, mut x1, mut x2, mut x3]: [u64; 4]) -> [u64; 4] {
    // SAFETY: the ABI preserves all other registers, and no call writes to the image.
    unsafe {
        asm!("hvc #0", inout("x0") x0, inout("x1") x1, inout("x2") x2, inout("x3") x3, options(nostack));
    }
    [x0, x1, x2, x3]
}

/// The result that a call's `x0` stands for.
///
/// # Panics
///
/// If it is no status of this version of the ABI.
#[inline(always)]
pub fn result(status: u64) -> Result<(), Error> {
    #[cold]
    fn error(status: u64) -> Error {
        Error::from_number(status).unwrap_or_else(|| panic!("unknown status {status:#x}"))
    }
    if status == 0 { Ok(()) } else { Err(error(status)) }
}

/// A call that leaves the memory state alone.
#[inline(always)]
pub(crate) fn harmless(function: u32, a: u64, b: u64) -> [u64; 4] {
    // SAFETY: no caller pins or unpins.
    unsafe { raw([function.into(), a, b, 0]) }
}

/// The hypervisor's ABI version.
#[inline]
pub fn version() -> u64 {
    harmless(VERSION, 0, 0)[1]
}

/// Gives the rest of this time slice to the other guests.
#[inline]
pub fn yield_now() {
    harmless(YIELD, 0, 0);
}

/// Ends this guest.
pub fn exit(status: i64) -> ! {
    loop {
        harmless(EXIT, status as u64, 0);
    }
}

/// Writes `bytes` to the console.
pub fn console_write(bytes: &[u8]) -> Result<(), Error> {
    bytes.chunks(MAX_CONSOLE_WRITE as usize).try_for_each(|chunk| {
        result(harmless(CONSOLE_WRITE, chunk.as_ptr() as u64, chunk.len() as u64)[0])
    })
}
