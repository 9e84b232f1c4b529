//! Two hardware breakpoints, on the vectors that a guest has while its `VBAR_EL1` is 0.
//!
//! QEMU takes a breakpoint before it fetches, so the guest's first exception is still in `ELR_EL1`
//! and `ESR_EL1`. The architecture lets a fault on the fetch come first, and then the guest is
//! found in its loop of exceptions at the end of its slice, with the first one lost.

use aarch64_cpu::registers::{MDCR_EL2, ReadWriteable};

use crate::{read_register, write_register};

/// `MDSCR_EL1.MDE`. The guest cannot read the register.
const BREAKPOINTS_ON: u64 = 1 << 15;
/// `DBGBCR<n>_EL1`: enabled, at EL1, for an A64 instruction.
const AT_EL1: u64 = 1 | 0b01 << 1 | 0xf << 5;

pub fn set() {
    write_register!("dbgbvr0_el1", 0x200);
    write_register!("dbgbvr1_el1", 0x400);
    write_register!("dbgbcr0_el1", AT_EL1);
    write_register!("dbgbcr1_el1", AT_EL1);
    write_register!("mdscr_el1", read_register!("mdscr_el1") | BREAKPOINTS_ON);
    MDCR_EL2.modify(MDCR_EL2::TDE::SET);
}

pub fn clear() {
    write_register!("dbgbcr0_el1", 0);
    write_register!("dbgbcr1_el1", 0);
    write_register!("dbgbvr0_el1", 0);
    write_register!("dbgbvr1_el1", 0);
    write_register!("mdscr_el1", read_register!("mdscr_el1") & !BREAKPOINTS_ON);
    MDCR_EL2.modify(MDCR_EL2::TDE::CLEAR);
}
