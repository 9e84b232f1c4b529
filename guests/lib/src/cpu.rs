//! The few things that a guest asks of the processor itself.

use core::arch::asm;

use aarch64_cpu::asm::barrier::{ISH, SY, dsb, isb};
use aarch64_cpu::registers::{CNTFRQ_EL0, CNTVCT_EL0, CPACR_EL1, Readable, Writeable};

use crate::Va;

/// The virtual counter, read after all earlier instructions. It runs while other guests do.
#[inline]
pub fn counter() -> u64 {
    isb(SY);
    CNTVCT_EL0.get()
}

/// How far the counter advances in a second.
pub fn counter_frequency() -> u64 {
    CNTFRQ_EL0.get()
}

/// Lets EL1 and EL0 use FP/SIMD. The library itself never does.
pub fn enable_fp() {
    CPACR_EL1.write(CPACR_EL1::FPEN::TrapNothing);
    isb(SY);
}

/// `wfi`: gives up the processor. It returns when a [watched](crate::events::watch) event is
/// pending; or, if none is watched, at this guest's next turn.
#[inline]
pub fn wait() {
    aarch64_cpu::asm::wfi();
}

/// Makes `bytes` of instructions, just written at `va`, visible to fetches through any address.
///
/// # Panics
///
/// If they are not mapped.
pub fn publish_code(va: Va, bytes: u64) {
    let cache_type: u64;
    // SAFETY: reading CTR_EL0 has no effect.
    unsafe { asm!("mrs {}, ctr_el0", out(reg) cache_type, options(nomem, nostack)) };
    // CTR_EL0.DminLine: the smallest data cache line, as a power of two, in words.
    let line = 4 << (cache_type >> 16 & 0xf);
    for address in (va.0 & !(line - 1)..va.0 + bytes).step_by(line as usize) {
        // SAFETY: cleaning changes no value in memory.
        unsafe { asm!("dc cvau, {}", in(reg) address, options(nostack)) };
    }
    dsb(ISH);
    invalidate_instruction_cache();
}

/// All of it, since it may be indexed by `va`.
pub(crate) fn invalidate_instruction_cache() {
    // SAFETY: an instruction cache holds nothing dirty.
    unsafe { asm!("ic iallu", options(nostack)) };
    dsb(ISH);
    isb(SY);
}
