//! Taking a task off the processor, and putting one on: the model's `switch`.

use core::sync::atomic::Ordering::Relaxed;

use tabique_abi::{Kind, Switch};
use tabique_arch::devices::timer;
use tabique_arch::syndrome;
use tabique_memory::{Op, Tlb};
use tabique_scheduler::TaskId;

use super::{After, Processor};
use crate::{Observer, director};

impl<O: Observer> Processor<O> {
    /// Saves the task and lets it go. From then on another processor may run it.
    #[inline(never)]
    pub(crate) fn put_down(&mut self, after: After) {
        let Some(mut task) = self.task.0.take() else { return };
        let (id, system) = (task.id, self.system);
        task.context.save(&self.frame, system.platform.optional);
        drop(task);
        O::vacated(self);
        match after {
            After::Ready => self.kick(system.scheduler.requeue(id, self.id)),
            After::Asleep(until) => {
                self.alarm = self.alarm.min(until);
                self.kick(system.scheduler.sleep(id, until));
                if until != timer::Ticks::MAX && !system.scheduler.is_idle(self.id) {
                    self.kick(system.scheduler.deputy());
                }
            }
            After::Parked => director::rested(system),
            After::Gone => {}
        }
    }

    /// Puts `id` on the processor. False if its turn went on freeing its guest's memory instead.
    #[inline(never)]
    pub(crate) fn pick_up(&mut self, id: TaskId) -> bool {
        let task = self.system.tasks[usize::from(id)].lock();
        if task.is_retired {
            self.release(task);
            return false;
        }
        let guest = task.guest;
        // A walk that is still in flight must not mix two guests' registers (Arm ARM, R_LFHQG).
        O::issue(Op::Complete);
        O::loading(self, guest);
        task.context.restore(&mut self.frame, self.system.platform.optional);
        self.call_syndrome = if guest.kind == Kind::Unmodified { !0 } else { syndrome::HVC_0 };
        let has_moved = task.cpu != Some(self.id);
        self.task.0 = Some(task);

        // A guest that comes back may have changed tables meanwhile, with a flush of another processor.
        if let Some(previous) = self.guest.replace(guest)
            && (has_moved || !core::ptr::eq(previous, guest))
            && (previous.switch == Switch::Flush || guest.switch == Switch::Flush)
        {
            O::flush(Tlb::Everything);
        }
        if has_moved || guest.kind == Kind::Unmodified {
            self.arrive();
        }
        O::switched(self);
        true
    }

    /// Drops what the TLBs and the instruction cache may wrongly hold for a task that has moved.
    #[cold]
    fn arrive(&mut self) {
        let (task, index) = (&mut *self.task, self.id);
        let last = task.cpu.replace(index);
        let seat = &task.guest.seats[usize::from(index)];
        let has_swapped = seat.swap(task.index(), Relaxed) != task.index();
        if last != Some(index) {
            self.system.scheduler.moved(task.id, index);
        }
        // Processor 0 loaded every guest.
        if has_swapped || last.unwrap_or(0) != index {
            task.memory.arrive::<O>(&self.system.frames, index);
        }
    }

    /// Gives the processor a deadline for work at EL2 that may be long.
    pub(super) fn allow(&self, ticks: timer::Ticks) {
        timer::set_deadline(timer::now() + ticks);
    }
}
