//! The timer and the console's input, and the interrupt that tells of them.
//!
//! A guest chooses events with [`watch`]. When one becomes pending, the processor's IRQ is raised.
//! It interrupts a thread under [`Context::run_preemptible`](crate::Context::run_preemptible), and
//! stays raised until a [`watch`] finds nothing pending. The kernel itself is never interrupted.

use core::ops::BitOr;
use core::time::Duration;

use aarch64_cpu::asm::barrier::{SY, isb};
use aarch64_cpu::registers::{CNTV_CTL_EL0, CNTV_CVAL_EL0, Writeable};
use tabique_abi::call::{EVENT_INPUT, EVENT_TIMER, EVENTS};

use crate::{call, cpu};

/// A set of events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Events(u64);

impl Events {
    /// No event.
    pub const NONE: Self = Self(0);
    /// The timer's deadline has passed. It is pending until the timer is set again, or cancelled.
    pub const TIMER: Self = Self(EVENT_TIMER);
    /// Typed bytes are waiting. It is pending until they have all been read.
    pub const INPUT: Self = Self(EVENT_INPUT);

    /// Whether all of `other` is in the set.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Events {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// From now on these `events`, and no others, raise the IRQ. Returns those that are pending now.
///
/// # Panics
///
/// If the hypervisor is too old to have the call.
#[inline]
pub fn watch(events: Events) -> Events {
    let [status, pending, ..] = call::harmless(EVENTS, events.0, 0);
    assert!(status == 0, "this hypervisor has no `events` call");
    Events(pending)
}

/// Watches `events`, and sleeps until one is pending. Returns those that are.
pub fn wait(events: Events) -> Events {
    loop {
        match watch(events) {
            Events::NONE => cpu::wait(),
            pending => return pending,
        }
    }
}

/// Sets the timer to ring after `delay`. The time runs on while other guests do.
pub fn set_timer(delay: Duration) {
    let ticks = delay.as_nanos().saturating_mul(cpu::counter_frequency().into()) / 1_000_000_000;
    set_deadline(cpu::counter().saturating_add(ticks.try_into().unwrap_or(u64::MAX)));
}

/// Sets the timer to ring when [`cpu::counter`] reaches `count`.
#[inline]
pub fn set_deadline(count: u64) {
    CNTV_CVAL_EL0.set(count);
    CNTV_CTL_EL0.write(CNTV_CTL_EL0::ENABLE::SET);
    isb(SY);
}

/// Stops the timer.
#[inline]
pub fn cancel_timer() {
    CNTV_CTL_EL0.set(0);
    isb(SY);
}

/// Sleeps for `delay`. It uses the timer, and leaves it cancelled and no event watched.
pub fn sleep(delay: Duration) {
    set_timer(delay);
    wait(Events::TIMER);
    cancel_timer();
    watch(Events::NONE);
}
