//! The processor's virtual GIC CPU interface, which one unmodified guest has at a time.
//!
//! At all other times it is empty and off, and every access of a guest's to it traps.

use crate::{read_register, write_register};

/// `ICH_HCR_EL2.TC`, `TALL0` and `TALL1`.
const TRAP_ALL: u64 = 0b111 << 10;
const ENABLE: u64 = 1;

/// Whether it has at least four list registers, and exactly five bits of priority and preemption.
/// Only then does it answer as a guest's own GIC must. No other is ever turned on.
pub fn is_usable() -> bool {
    let shape = read_register!("ich_vtr_el2");
    shape & 0x1f >= 3 && shape >> 26 & 0x3f == 0b100_100
}

/// Turns it off, and empties it of whatever a loader has left.
pub fn reset() {
    turn_off();
    if !is_usable() {
        return;
    }
    take_entries();
    set_state(0, [0; 2]);
    let last = read_register!("ich_vtr_el2") & 0x1f;
    macro_rules! empty {
        ($($number:literal $name:literal)+) => {$(
            if last >= $number {
                write_register!($name, 0);
            }
        )+};
    }
    empty!(4 "ich_lr4_el2" 5 "ich_lr5_el2" 6 "ich_lr6_el2" 7 "ich_lr7_el2");
    empty!(8 "ich_lr8_el2" 9 "ich_lr9_el2" 10 "ich_lr10_el2" 11 "ich_lr11_el2");
    empty!(12 "ich_lr12_el2" 13 "ich_lr13_el2" 14 "ich_lr14_el2" 15 "ich_lr15_el2");
}

#[inline(always)]
pub fn turn_off() {
    write_register!("ich_hcr_el2", TRAP_ALL);
}

/// Lets the guest acknowledge and end these `entries` without an exit.
#[inline(always)]
pub fn turn_on(entries: [u64; 4]) {
    set_entries(entries);
    write_register!("ich_hcr_el2", ENABLE);
}

#[inline(always)]
fn set_entries([first, second, third, fourth]: [u64; 4]) {
    set_first_entry(first);
    write_register!("ich_lr1_el2", second);
    write_register!("ich_lr2_el2", third);
    write_register!("ich_lr3_el2", fourth);
}

#[inline(always)]
pub fn set_first_entry(entry: u64) {
    write_register!("ich_lr0_el2", entry);
}

/// Empties the list registers, and gives what they held.
#[inline(always)]
pub fn take_entries() -> [u64; 4] {
    let entries = [
        read_register!("ich_lr0_el2"),
        read_register!("ich_lr1_el2"),
        read_register!("ich_lr2_el2"),
        read_register!("ich_lr3_el2"),
    ];
    set_entries([0; 4]);
    entries
}

#[inline(always)]
pub fn is_empty() -> bool {
    read_register!("ich_elrsr_el2") & 0xf == 0xf
}

/// The guest's settings, and the active priorities of each group.
#[inline(always)]
pub fn state() -> (u32, [u32; 2]) {
    let levels = [read_register!("ich_ap0r0_el2") as u32, read_register!("ich_ap1r0_el2") as u32];
    (read_register!("ich_vmcr_el2") as u32, levels)
}

#[inline(always)]
pub fn set_state(settings: u32, [group0, group1]: [u32; 2]) {
    write_register!("ich_vmcr_el2", settings.into());
    write_register!("ich_ap0r0_el2", group0.into());
    write_register!("ich_ap1r0_el2", group1.into());
}
