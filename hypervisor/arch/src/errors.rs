//! SErrors, which arrive some time after the access that caused them.

use core::arch::asm;

use aarch64_cpu::asm::barrier;

use crate::read_register;

/// Waits for all of the guest's accesses, and takes the SError of any that failed. Gives its syndrome.
///
/// On some processors a guest can cause one at will. Left pending, it would stop the next guest.
/// The barrier also completes the guest's own maintenance, before another processor may run it.
#[inline(always)]
pub fn drain() -> Option<u64> {
    const SERROR_PENDING: u64 = 1 << 8;
    barrier::dsb(barrier::SY);
    barrier::isb(barrier::SY);
    (read_register!("isr_el1") & SERROR_PENDING != 0).then(take)
}

#[cold]
fn take() -> u64 {
    let syndrome;
    // SAFETY: the vector writes only x0, and this puts back the guest's return state, which taking
    // an exception overwrites.
    unsafe {
        asm!(
            "mrs {pc}, elr_el2", "mrs {state}, spsr_el2",
            "msr daifclr, #4", "isb", "msr daifset, #4",
            "msr elr_el2, {pc}", "msr spsr_el2, {state}",
            pc = out(reg) _, state = out(reg) _, inout("x0") 0u64 => syndrome, options(nostack),
        );
    }
    syndrome
}
