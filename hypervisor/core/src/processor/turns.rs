//! Round robin on one processor. Each turn is one time slice at most.
//!
//! A task that wakes joins the back of a queue, so no timer and no input shortens another's turn.

use core::sync::atomic::Ordering::Relaxed;

use tabique_abi::Word;
use tabique_abi::ending::{Cause, Ending};
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::errors;

use super::{Processor, stopped};
use crate::{Life, Observer};

/// How long a guest with no events sleeps, at most, when all on its processor have said `wfi`.
const NAP_MICROS: u64 = 10_000;

/// What becomes of the task's turn, after an exit.
#[derive(Clone, Copy)]
pub enum Turn {
    /// It goes on.
    Continues,
    /// It is over, and the task wants another.
    Over,
    /// It is over, and the task has nothing to do for now.
    Idle,
    /// It is over, and the task sleeps until this time, or until it is woken.
    Sleeps(Ticks),
    /// It is over, and the task waits for the director.
    Parked,
    /// It was the guest's last.
    Last(Ending),
}

/// Where a task goes when its turn is over.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum After {
    Ready,
    Asleep(Ticks),
    Parked,
    /// It will have no more turns.
    Gone,
}

impl<O: Observer> Processor<O> {
    /// Ends the task's turn, if `turn` says so, and leaves in the frame whoever runs next.
    #[inline(always)]
    pub(crate) fn schedule(&mut self, turn: &Turn) {
        if matches!(turn, Turn::Continues) {
            return O::resuming(self);
        }
        let after = self.end_turn(turn);
        self.hand_over(after);
        self.begin_turn();
    }

    /// Puts the processor's first task on it.
    #[cold]
    pub(crate) fn begin_first_turn(&mut self) {
        self.find_work();
        self.begin_turn();
    }

    #[inline(always)]
    fn end_turn(&mut self, turn: &Turn) -> After {
        // An error that the task caused may still be on its way, and must not fall on the next.
        let error = errors::drain();
        // A turn is charged with the switch that began it.
        let now = timer::now();
        let spent = now.wrapping_sub(core::mem::replace(&mut self.turn_began, now)) as i64;
        let guest = self.task.guest;
        let is_out_of_time = guest.time_left.fetch_sub(spent, Relaxed) <= spent;
        if now >= self.alarm {
            self.wake_sleepers();
        }
        let is_ordinary = !(is_out_of_time || self.has_entered) && guest.life() == Life::Alive;
        if is_ordinary && error.is_none() && matches!(turn, Turn::Over) {
            self.idle_turns = 0;
            return After::Ready;
        }
        self.end_any_turn(turn, error, is_out_of_time)
    }

    #[cold]
    fn end_any_turn(&mut self, turn: &Turn, error: Option<u64>, is_out_of_time: bool) -> After {
        if core::mem::take(&mut self.has_entered) {
            self.leave();
        }
        match (turn, error) {
            (Turn::Last(ending), _) => self.end(ending),
            (_, Some(syndrome)) => self.end(&stopped(Cause::HardwareError(Word(syndrome)))),
            _ if is_out_of_time => self.end(&stopped(Cause::TimeLimit)),
            _ => {}
        }
        self.idle_turns = if matches!(turn, Turn::Idle) { self.idle_turns + 1 } else { 0 };
        match *turn {
            _ if self.task.guest.life() != Life::Alive => self.wind_down(),
            Turn::Idle if self.idle_turns > self.system.scheduler.waiting(self.id) => {
                After::Asleep(timer::now() + self.system.slice.min(timer::from_micros(NAP_MICROS)))
            }
            Turn::Sleeps(until) => After::Asleep(until),
            Turn::Parked => After::Parked,
            _ => After::Ready,
        }
    }

    /// Leaves on the processor the next task that can use it, which may be the same.
    #[inline(always)]
    fn hand_over(&mut self, after: After) {
        let next = self.system.scheduler.next(self.id);
        if next.is_none() {
            if after == After::Ready && !self.task.is_retired {
                return;
            }
            self.system.scheduler.start_idling(self.id);
        }
        self.put_down(after);
        if !next.is_some_and(|next| self.pick_up(next)) {
            self.find_work();
        }
    }

    #[inline(always)]
    fn begin_turn(&mut self) {
        if self.task.is_attended || self.task.guest.life() != Life::Alive {
            self.attend();
        }
        // The slice starts last, or a slow audit could use all of it, every time.
        O::resuming(self);
        self.start_slice();
    }

    /// Gives tasks their turns at EL2, until one can run.
    #[cold]
    fn attend(&mut self) {
        loop {
            self.start_slice();
            let turn = self.enter();
            if matches!(turn, Turn::Continues) {
                return;
            }
            self.end_turn_early(&turn);
        }
    }

    #[inline(never)]
    fn end_turn_early(&mut self, turn: &Turn) {
        let after = self.end_turn(turn);
        self.hand_over(after);
        O::pausing(self, || {});
        // Nothing else takes this processor's interrupts while no task runs.
        self.take_interrupt();
    }

    /// Puts on the processor what the task has beyond its context, if it can run.
    fn enter(&mut self) -> Turn {
        if !self.send_report() || self.task.guest.life() != Life::Alive {
            return Turn::Over;
        }
        let turn = match self.task.unmodified {
            Some(_) => self.enter_unmodified(),
            None => self.enter_events(),
        };
        if matches!(turn, Turn::Continues) {
            let is_watched = self.set_tripwire();
            let task = &mut *self.task;
            task.is_attended = is_watched || task.unmodified.is_some() || task.events.is_on();
            self.has_entered = task.is_attended;
        }
        turn
    }

    /// From now on the task has something on the processor that the end of its turn must remove.
    pub(crate) fn attend_from_now(&mut self) {
        self.task.is_attended = true;
        self.has_entered = true;
    }

    fn leave(&mut self) {
        self.clear_tripwire();
        match self.task.unmodified {
            Some(_) => self.leave_unmodified(),
            None => self.leave_events(),
        }
    }

    /// Frees memory, asks the director, and sleeps, until there is a task to run.
    #[cold]
    fn find_work(&mut self) {
        let scheduler = &self.system.scheduler;
        loop {
            scheduler.start_idling(self.id);
            if timer::now() >= self.alarm || scheduler.has_several_processors() {
                self.wake_sleepers();
            }
            if let Some(next) = scheduler.find(self.id) {
                self.kick(scheduler.stop_idling(self.id));
                if self.alarm != Ticks::MAX {
                    self.kick(scheduler.deputy());
                }
                if self.pick_up(next) {
                    break;
                }
                O::pausing(self, || {});
            } else if self.direct() {
                self.kick(scheduler.stop_idling(self.id));
                break;
            } else {
                O::pausing(self, || timer::sleep_until(self.alarm));
            }
            self.take_interrupt();
        }
        self.turn_began = timer::now();
    }

    #[cold]
    fn wake_sleepers(&mut self) {
        let (alarm, kick) = self.system.scheduler.wake_due(self.id, timer::now());
        self.alarm = alarm;
        self.kick(kick);
    }

    /// The task's turn lasts a slice, or what is left of its guest's time limit.
    #[inline(always)]
    fn start_slice(&self) {
        let left = self.task.guest.time_left.load(Relaxed);
        // A guest that is out of time still needs turns, to be reported and freed.
        self.allow(self.system.slice.min(left as Ticks));
    }
}
