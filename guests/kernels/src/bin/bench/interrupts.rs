//! How long a timer's interrupt takes to reach a handler.

use tabique_guest::abi::call::{EVENT_TIMER, EVENTS};
use tabique_guest::{Error, cpu};

use crate::{Mean, Setting};

// One block, since the last two files use the macros of the first.
core::arch::global_asm!(
    include_str!("timer.s"),
    include_str!("timer_event.s"),
    include_str!("interrupt_guest.s"),
    EVENTS = const EVENTS,
    TIMER = const EVENT_TIMER,
);

unsafe extern "C" {
    safe fn timer_lateness(turns: u64) -> u64;
}

/// The sum of 16 readings of the counter, less the deadline, from which the host takes the delay.
pub fn timer_event(it: &Setting) -> Result<Mean, Error> {
    let sum = timer_lateness(it.rounds);
    assert_ne!(sum, 0, "a call was refused");
    Ok(Mean(sum, it.rounds))
}

pub fn frequency(_: &Setting) -> Result<Mean, Error> {
    Ok(Mean(cpu::counter_frequency(), 1))
}
