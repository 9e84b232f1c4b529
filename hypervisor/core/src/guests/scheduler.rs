//! Round robin. Each turn is one time slice at most, and choosing the next takes constant time.

use tabique_abi::ending::{Cause, Ending};
use tabique_abi::{GuestId, Switch};

use super::queue::Queue;
use super::{Guest, Life, System, stopped};
use crate::Observer;
use tabique_arch::context::Frame;
use tabique_arch::devices::gic;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_memory::Tlb;

/// How long the machine sleeps, at most, when every guest has said `wfi`.
const NAP_MICROS: u64 = 10_000;

/// What becomes of the active guest's turn, after an exit.
#[derive(Clone, Copy)]
pub enum Turn {
    /// It goes on.
    Continues,
    /// It is over, and the guest wants another.
    Over,
    /// It is over, and the guest has nothing to do for now.
    Idle,
    /// It is over, and the guest waits for the director, or sleeps.
    Parked,
    /// It was the guest's last.
    Last(Ending),
}

pub struct Scheduler {
    ready: Queue,
    slice: Ticks,
    turn_began: Ticks,
    /// How many turns in a row ended idle.
    idle_turns: usize,
    /// No sleeping guest is due before this.
    pub(super) alarm: Ticks,
}

impl Scheduler {
    pub const fn new() -> Self {
        Self { ready: Queue::EMPTY, slice: 0, turn_began: 0, idle_turns: 0, alarm: Ticks::MAX }
    }

    pub fn admit(&mut self, guests: usize, slice: Ticks) {
        (0..=GuestId::MAX).take(guests).for_each(|guest| self.ready.push(guest));
        self.slice = slice;
    }

    pub(super) fn make_ready(&mut self, guest: GuestId) {
        self.ready.push(guest);
    }
}

impl System {
    /// Ends the active guest's turn, if `turn` says so, and leaves in `frame` whoever runs next.
    #[inline(always)]
    pub fn schedule<O: Observer>(&mut self, turn: &Turn, frame: &mut Frame) {
        if matches!(turn, Turn::Continues) {
            return O::resuming(self);
        }
        // A turn is charged with the switch that began it.
        let now = timer::now();
        let spent = now.wrapping_sub(core::mem::replace(&mut self.scheduler.turn_began, now));
        let guest = self.active_guest();
        guest.time_left = guest.time_left.saturating_sub(spent);
        let out_of_time = guest.time_left == 0;

        if let Turn::Last(ending) = turn {
            self.end::<O>(ending);
        } else if out_of_time {
            self.end::<O>(&stopped(Cause::TimeLimit));
        }
        if now >= self.scheduler.alarm {
            self.wake_sleepers();
        }
        if out_of_time || !matches!(turn, Turn::Parked) {
            self.scheduler.ready.push(self.active);
        }
        if matches!(turn, Turn::Idle) {
            self.nap_if_all_idle();
        } else {
            self.scheduler.idle_turns = 0;
        }
        self.begin_turn::<O>(frame);
    }

    /// Puts the first guest on the processor. It has no predecessor to be kept from, so no flush.
    #[cold]
    pub fn begin_first_turn<O: Observer>(&mut self, frame: &mut Frame) {
        self.scheduler.ready.pop();
        self.guests[0].context.restore_cold(frame, self.machine.optional);
        self.prepare_active::<O>();
        self.scheduler.turn_began = timer::now();
        self.start_slice();
    }

    /// Gives the processor to the next guest that can use it.
    #[inline(always)]
    fn begin_turn<O: Observer>(&mut self, frame: &mut Frame) {
        match self.scheduler.ready.front() {
            Some(next)
                if matches!(
                    self.guests[usize::from(next)],
                    Guest { life: Life::Alive, unmodified: None, .. }
                ) =>
            {
                self.scheduler.ready.pop();
                self.switch_to::<O>(next, frame);
            }
            _ => self.find_work::<O>(frame),
        }
        // The slice starts last, or a slow audit could use all of it, every time.
        O::resuming(self);
        self.start_slice();
    }

    /// Frees memory, asks the director, and sleeps, until there is a guest to run.
    #[cold]
    fn find_work<O: Observer>(&mut self, frame: &mut Frame) {
        loop {
            if timer::now() >= self.scheduler.alarm {
                self.wake_sleepers();
            }
            match self.scheduler.ready.pop() {
                Some(next) if self.guest(next).life == Life::Alive => {
                    self.switch_to::<O>(next, frame);
                    if self.prepare_active::<O>() {
                        break;
                    }
                    self.scheduler.ready.push(next);
                }
                Some(ending) => {
                    // Half a slice, so that the last table of a turn ends within a whole one.
                    timer::set_deadline(timer::now() + self.scheduler.slice / 2);
                    if !self.release::<O>(ending) {
                        self.scheduler.ready.push(ending);
                    }
                }
                None if self.direct::<O>(frame) => break,
                None if !self.wake_sleepers() => self.finish::<O>(),
                None if self.scheduler.ready.front().is_none() => self.sleep(),
                None => {}
            }
        }
        self.scheduler.turn_began = timer::now();
    }

    /// Whether the active guest can run. An unmodified one may first spend turns on its memory.
    #[cold]
    fn prepare_active<O: Observer>(&mut self) -> bool {
        self.start_slice();
        let Guest { unmodified: Some(unmodified), memory, time_left, .. } = self.active_guest()
        else {
            return true;
        };
        let began = timer::now();
        let ready = unmodified.enter::<O>(memory);
        *time_left = time_left.saturating_sub(timer::now() - began);
        ready
    }

    /// The active guest's turn lasts a slice, or what is left of its time limit.
    #[inline(always)]
    fn start_slice(&mut self) {
        let length = self.scheduler.slice.min(self.active_guest().time_left);
        timer::set_deadline(timer::now() + length);
    }

    /// The model's `switch`.
    #[inline(never)]
    pub(super) fn switch_to<O: Observer>(&mut self, next: GuestId, frame: &mut Frame) {
        if next == self.active {
            return;
        }
        let optional = self.machine.optional;
        self.active_guest().context.save(frame, optional);
        self.active = next;
        self.active_guest().context.restore(frame, optional);
        if self.switch == Switch::Flush {
            O::flush(Tlb::Everything);
        }
        O::switched(self);
    }

    /// A paravirtual guest has no interrupt to wait for, so its `wfi` waits for the next tick.
    #[cold]
    fn nap_if_all_idle(&mut self) {
        self.scheduler.idle_turns += 1;
        if self.scheduler.idle_turns >= self.scheduler.ready.len() {
            self.scheduler.idle_turns = 0;
            let nap = self.scheduler.slice.min(timer::from_micros(NAP_MICROS));
            timer::set_deadline(self.scheduler.alarm.min(timer::now() + nap));
            gic::wait_for_interrupt();
        }
    }
}
