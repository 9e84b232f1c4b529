//! The processor's breakpoints and watchpoints. All are off, but while a guest that set them runs.

use core::arch::{asm, global_asm};

use crate::read_register;

// An instruction names its register, so each needs a stub of its own.
global_asm!(
    ".section .text.debug_registers, \"ax\"",
    ".balign 4",
    ".global debug_registers",
    "debug_registers:",
    ".irp n, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15",
    ".irp op2, 4, 5, 6, 7",
    "msr S2_0_C0_C\\n\\()_\\op2, x0",
    "ret",
    ".endr",
    ".endr",
);

/// `DBGBVR`, `DBGBCR`, `DBGWVR` and `DBGWCR` number 0, then the four of number 1, and so on.
pub const REGISTERS: usize = 64;

/// The fields `BRPs`, `WRPs` and `CTX_CMPs` of `ID_AA64DFR0_EL1`, which count them.
pub fn counts() -> u64 {
    read_register!("id_aa64dfr0_el1") & 0xf0f0_f000
}

/// Whether this processor has the register at `place` among the [`REGISTERS`].
pub fn exists(place: usize) -> bool {
    let last = counts() >> if place % 4 < 2 { 12 } else { 20 } & 0xf;
    place as u64 / 4 <= last
}

/// Writes the register at `place`, if it exists.
pub fn write(place: usize, value: u64) {
    if exists(place) {
        // SAFETY: the offset is that of one of the stubs above. No debug exception comes from EL2.
        unsafe {
            asm!(
                "adr x30, debug_registers", "add x30, x30, x1", "blr x30",
                in("x0") value, in("x1") place * 8, out("x30") _, options(nostack),
            );
        }
    }
}

/// Gives every register its value in `values`.
#[inline(never)]
pub fn load(values: &[u64]) {
    (0..REGISTERS).for_each(|place| write(place, values.get(place).copied().unwrap_or(0)));
}

/// Turns them all off, and opens the OS lock, which would silence the [`tripwire`](crate::tripwire).
pub fn clear() {
    load(&[]);
    crate::write_register!("oslar_el1", 0);
}
