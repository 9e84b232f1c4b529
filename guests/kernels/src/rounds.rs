//! The timetable of `spy` and `victim`. They share no memory, so both go by the counter.

use tabique_guest::{Events, cpu, events};

/// When round 0 begins, which is after both have started.
const START_MILLIS: u64 = 200;
/// A round has two halves of this length.
const HALF_MILLIS: u64 = 10;

/// The first rounds use none of the key: they only let the caches settle.
pub const WARM_UP: u64 = 3;

/// The victim acts in the first half of a round, and the spy looks in the second.
#[derive(Clone, Copy)]
pub enum Half {
    Victim,
    Spy,
}

/// Sleeps until that `half` of `round`.
pub fn wait_for(round: u64, half: Half) {
    let millis = START_MILLIS + (2 * round + half as u64) * HALF_MILLIS;
    events::set_deadline(millis * (cpu::counter_frequency() / 1000));
    events::wait(Events::TIMER);
}
