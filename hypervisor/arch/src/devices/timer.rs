//! EL2's own timer, which ends time slices. No guest can reach it or mask it.

use aarch64_cpu::registers::{CNTFRQ_EL0, CNTHP_CTL_EL2, CNTPCT_EL0, Readable, Writeable};

use super::gic;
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

/// Starts it, and stops the guests' timers, which a loader may have used.
pub fn enable() {
    stop_guests_timers();
    set_deadline(Ticks::MAX);
    CNTHP_CTL_EL2.write(CNTHP_CTL_EL2::ENABLE::SET);
}

#[inline(always)]
fn stop_guests_timers() {
    write_register!("cntp_ctl_el0", 0);
    write_register!("cntv_ctl_el0", 0);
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

/// Whether a deadline really raises `intid`. If it did not, one guest could keep the processor.
pub fn interrupts_as(intid: gic::Intid) -> bool {
    const PATIENCE_MICROS: u64 = 1_000_000;
    let patience = now() + from_micros(PATIENCE_MICROS);
    set_deadline(0);
    aarch64_cpu::asm::barrier::isb(aarch64_cpu::asm::barrier::SY);
    let mut taken = None;
    while taken.is_none() && now() < patience {
        taken = gic::acknowledge();
    }
    set_deadline(Ticks::MAX);
    taken.inspect(|intid| gic::deactivate(*intid)) == Some(intid)
}

/// The time in milliseconds.
pub fn millis() -> u64 {
    now() / from_millis(1).max(1)
}

pub fn from_millis(millis: u64) -> Ticks {
    millis.saturating_mul(CNTFRQ_EL0.get() / 1000)
}

/// Sleeps until `deadline` or an interrupt. No guest's registers are on the processor.
pub fn sleep_until(deadline: Ticks) {
    set_deadline(deadline);
    // With a timer on that has rung or never will, QEMU's `-icount` would jump to the end of time.
    stop_guests_timers();
    CNTHP_CTL_EL2.write(CNTHP_CTL_EL2::ENABLE.val((deadline != Ticks::MAX).into()));
    gic::wait_for_interrupt();
    CNTHP_CTL_EL2.write(CNTHP_CTL_EL2::ENABLE::SET);
}

/// Sleeps for a moment, whatever other interrupts are pending, and leaves the deadline as it was.
/// The timer's own interrupt must not be active, or it could not end the sleep.
pub fn nap() {
    let deadline = crate::read_register!("cnthp_cval_el2");
    set_deadline(now() + from_micros(50));
    gic::wait_for_urgent_interrupt();
    set_deadline(deadline);
}
