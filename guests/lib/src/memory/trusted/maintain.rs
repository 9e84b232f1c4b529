//! Barriers, and TLB and cache maintenance. At EL1, TLB operations reach this guest's entries only.

use core::arch::asm;

use aarch64_cpu::asm::barrier::{ISH, ISHST, SY, dsb, isb};
use aarch64_cpu::registers::{CCSIDR_EL1, CLIDR_EL1, CSSELR_EL1, Readable, TTBR0_EL1, Writeable};

use crate::{PAGE_SIZE, Pa, Va, cpu};

/// Where `TTBR0_EL1` and the operand of a `tlbi` hold an ASID.
const ASID_SHIFT: u32 = 48;

/// Makes new entries visible to the walker. The TLB never holds an invalid one.
#[inline]
pub fn publish_entries() {
    dsb(ISHST);
    isb(SY);
}

#[inline]
pub fn set_table(table: Pa, asid: u8) {
    TTBR0_EL1.set(table.0 | u64::from(asid) << ASID_SHIFT);
    isb(SY);
}

#[inline]
pub fn current_asid() -> u8 {
    (TTBR0_EL1.get() >> ASID_SHIFT) as u8
}

macro_rules! tlbi {
    ($($instruction:tt)+) => {{
        dsb(ISHST);
        // SAFETY: dropping TLB entries changes no translation.
        unsafe { asm!($($instruction)+, options(nostack)) };
        dsb(ISH);
        isb(SY);
    }};
}

/// Drops the current table's entries for `va`, at every level of the walk.
#[inline]
pub fn invalidate_va(va: Va) {
    let operand = (va.0 / PAGE_SIZE) | u64::from(current_asid()) << ASID_SHIFT;
    tlbi!("tlbi vae1is, {}", in(reg) operand);
}

pub fn invalidate_asid(asid: u8) {
    tlbi!("tlbi aside1is, {}", in(reg) u64::from(asid) << ASID_SHIFT);
}

/// The `flush` policy.
pub fn empty_tlb_and_caches() {
    tlbi!("tlbi vmalle1is");
    // CLIDR_EL1 has three bits for the type of each level. From 2 up, the level holds data.
    let levels = CLIDR_EL1.get();
    for level in 0..CLIDR_EL1.read(CLIDR_EL1::LoC) {
        if levels >> (3 * level) & 0b111 >= 2 {
            clean_and_invalidate(level);
        }
    }
    cpu::invalidate_instruction_cache();
}

/// Every line of the data cache at `level`, from 0, by set and way.
fn clean_and_invalidate(level: u64) {
    CSSELR_EL1.write(CSSELR_EL1::Level.val(level));
    isb(SY);
    let geometry = CCSIDR_EL1.get();
    // With FEAT_CCIDX the sets are in the upper word, which is otherwise zero.
    let (last_way, last_set) = match geometry >> 32 & 0xff_ffff {
        0 => (geometry >> 3 & 0x3ff, geometry >> 13 & 0x7fff),
        last_set => (geometry >> 3 & 0x1f_ffff, last_set),
    };
    let line_bytes = 16 << (geometry & 0b111);
    let way_shift = (last_way as u32).leading_zeros();
    for way in 0..=last_way {
        let first = way << way_shift | level << 1;
        // SAFETY: dirty lines are written back, so no value changes.
        unsafe {
            asm!(
                "2:  dc   cisw, {line}",
                "    add  {line}, {line}, {step}",
                "    cmp  {line}, {last}",
                "    b.ls 2b",
                line = inout(reg) first => _,
                step = in(reg) line_bytes,
                last = in(reg) first + last_set * line_bytes,
                options(nostack),
            );
        }
    }
    // One level's dirty lines must reach the next before that is cleaned.
    dsb(SY);
}
