//! EL2's own timer, which ends time slices. No guest can reach it or mask it.

use aarch64_cpu::registers::{CNTFRQ_EL0, CNTHP_CTL_EL2, CNTPCT_EL0, Readable, Writeable};

use crate::write_register;

/// A reading of the system counter, or a difference of two.
pub type Ticks = u64;

#[inline(always)]
pub fn now() -> Ticks {
    CNTPCT_EL0.get()
}

pub fn from_micros(micros: u64) -> Ticks {
    const MILLION: u64 = 1_000_000;
    let frequency = CNTFRQ_EL0.get();
    (micros / MILLION)
        .saturating_mul(frequency)
        .saturating_add(micros % MILLION * frequency / MILLION)
}

pub fn enable() {
    set_deadline(Ticks::MAX);
    CNTHP_CTL_EL2.write(CNTHP_CTL_EL2::ENABLE::SET);
}

/// Raises the timer's interrupt from `deadline` on, and withdraws it until then.
#[inline(always)]
pub fn set_deadline(deadline: Ticks) {
    write_register!("cnthp_cval_el2", deadline);
}

/// Whether the deadline has passed. Long work at EL2 asks, since interrupts are masked there.
#[inline(always)]
pub fn expired() -> bool {
    CNTHP_CTL_EL2.is_set(CNTHP_CTL_EL2::ISTATUS)
}

/// Sleeps for a moment. The timer's interrupt is enabled, and no guest runs yet.
pub fn nap() {
    set_deadline(now() + from_micros(100));
    super::gic::wait_for_interrupt();
    set_deadline(Ticks::MAX);
}
