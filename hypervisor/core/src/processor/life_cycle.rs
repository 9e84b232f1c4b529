//! How guests end.
//!
//! The task that ends a guest wakes the others. Each departs at the end of its next turn, and the
//! last one invalidates the guest's TLB entries and then frees its memory. No processor waits.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use aarch64_cpu::registers::{ELR_EL2, Readable};
use spin::mutex::SpinMutexGuard;
use tabique_abi::Va;
use tabique_abi::ending::{Cause, Ending, Verdict};
use tabique_abi::notice::Occasion;
use tabique_abi::stream::Record;
use tabique_arch::devices::{console, timer};

use super::{After, Processor};
use crate::{Life, Observer, Task, director};

/// The ending of the task's guest, stopped where it is.
pub fn stopped(cause: Cause) -> Ending {
    Ending::Stopped { pc: Va(ELR_EL2.get()), cause }
}

impl<O: Observer> Processor<O> {
    /// Ends the task's guest, unless another of its tasks was first.
    #[cold]
    pub(super) fn end(&mut self, ending: &Ending) {
        let guest = self.task.guest;
        if guest.cease(Life::Ending) {
            *guest.ending.lock() = Some(*ending);
            if matches!(ending, Ending::Stopped { .. }) {
                self.report(self.snapshot(Occasion::Stopped));
            }
            guest.tasks.clone().for_each(|task| self.wake(task));
        }
    }

    /// The turn of a task whose guest will not run again is over.
    #[cold]
    pub(super) fn wind_down(&mut self) -> After {
        let guest = self.task.guest;
        if guest.life() == Life::Held {
            return self.say_where();
        }
        if self.task.crash.has_more_to_send() {
            return After::Ready;
        }
        if guest.staying.fetch_sub(1, AcqRel) != 1 {
            return After::Gone;
        }
        self.task.is_retired = true;
        self.task.memory.retire::<O>();
        O::halted(self);
        if let Some(ending) = *guest.ending.lock() {
            console::send(&Record::Ended { guest: guest.id, ending });
        }
        director::lose(self.system, guest.id);
        After::Ready
    }

    /// Spends a retired task's turn on freeing its guest's memory.
    #[cold]
    pub(super) fn release(&mut self, mut task: SpinMutexGuard<'static, Task>) {
        let (system, guest, id) = (self.system, task.guest, task.id);
        // Half a slice, so that the last table of a turn ends within a whole one.
        self.allow(system.slice / 2);
        let is_done = task.memory.release::<O>(&system.frames, timer::expired);
        drop(task);
        if !is_done {
            return self.kick(system.scheduler.requeue(id, self.id));
        }
        guest.life.store(Life::Ended as u8, Relaxed);
        O::released(self);
        director::rested(system);
        if system.remaining.fetch_sub(1, AcqRel) == 1 && system.director.is_none() {
            self.finish();
        }
    }

    #[cold]
    pub(crate) fn finish(&self) -> ! {
        O::finished();
        console::finish(Verdict::Finished {
            free_at_start: self.system.free_at_start,
            free_at_end: self.system.frames.free(),
        })
    }
}
