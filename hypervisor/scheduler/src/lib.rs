//! Which task runs next on each processor. A task is one virtual processor of one guest.
//!
//! A task is in one place at a time: on a processor, in one processor's queue, asleep, or set
//! aside. Only the processor that has taken a task puts it anywhere else, so it never runs twice.
//!
//! Nothing here interrupts a processor. A function says whom to interrupt, in a [`Kick`]. Each
//! queue has a lock of its own, and no function holds two. `tests.rs` checks the hand-overs with
//! `loom`, in every order that the memory model allows.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

mod queue;
mod sync;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use self::queue::Queue;
use self::sync::{AtomicU8, AtomicU64};

pub type TaskId = u16;
/// A processor's number, from 0 to 7.
pub type Cpu = u8;

/// The processors that must look again at what they have to do, a bit for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "a processor that is not interrupted may sleep for ever"]
pub struct Kick(pub u8);

/// In a task's state: the processor that took it last.
const HOME: u8 = 0b111;
/// It is in no queue, and whoever clears this bit puts it in one.
const ASLEEP: u8 = 1 << 3;
/// Something has happened that it may not have seen, so its next sleep ends at once.
const WOKEN: u8 = 1 << 4;

struct Task {
    /// One word, so that a wake-up and a move are always in some order.
    state: AtomicU8,
    affinity: u8,
    wakes_at: AtomicU64,
}

pub struct Scheduler {
    tasks: Vec<Task>,
    queues: Vec<Queue>,
    /// The processors that have no task.
    idle: AtomicU8,
}

impl Scheduler {
    /// Shares out tasks with these `affinities`, each of which names one of the `cpus` at least.
    pub fn new(cpus: u8, affinities: &[u8]) -> Self {
        let all = u8::MAX >> (8 - cpus);
        let task = |affinity: &u8| Task {
            state: AtomicU8::new(0),
            affinity: affinity & all,
            wakes_at: AtomicU64::new(0),
        };
        let scheduler = Self {
            tasks: affinities.iter().map(task).collect(),
            queues: (0..cpus).map(|_| Queue::new(affinities.len())).collect(),
            idle: AtomicU8::new(all),
        };
        for task in 0..affinities.len() as TaskId {
            // No processor has started yet.
            let _ = scheduler.place(task, 0);
        }
        scheduler
    }

    #[inline(always)]
    fn task(&self, task: TaskId) -> &Task {
        &self.tasks[usize::from(task)]
    }

    #[inline(always)]
    fn queue(&self, cpu: Cpu) -> &Queue {
        &self.queues[usize::from(cpu)]
    }

    pub fn has_several_processors(&self) -> bool {
        self.queues.len() > 1
    }

    pub fn is_idle(&self, cpu: Cpu) -> bool {
        self.idle.load(Relaxed) >> cpu & 1 != 0
    }

    /// How many tasks wait for `cpu`.
    #[inline(always)]
    pub fn waiting(&self, cpu: Cpu) -> usize {
        self.queue(cpu).len()
    }

    /// Takes the task that has waited longest for `cpu`.
    #[inline(always)]
    pub fn next(&self, cpu: Cpu) -> Option<TaskId> {
        self.queue(cpu).pop()
    }

    /// `task` is about to run on `cpu`, and did not run there last. Wake-ups go there from now on,
    /// and it sees all that came before the earlier ones.
    pub fn moved(&self, task: TaskId, cpu: Cpu) {
        let _ = self.task(task).state.fetch_update(AcqRel, Relaxed, |it| Some(it & !HOME | cpu));
    }

    /// `task` has left `cpu`, and wants another turn.
    #[inline(always)]
    pub fn requeue(&self, task: TaskId, cpu: Cpu) -> Kick {
        if let [only] = self.queues.as_slice() {
            only.push(task);
            return Kick(0);
        }
        // A tie means that the tasks do not divide evenly. Moving on then shares the wait out.
        self.place(task, cpu + 1)
    }

    /// Queues `task` for the least busy processor that it may use: the first such from `preferred` on.
    #[inline(never)]
    fn place(&self, task: TaskId, preferred: Cpu) -> Kick {
        let (allowed, idle) = (self.task(task).affinity, self.idle.load(Relaxed));
        let mut best = (usize::MAX, 0);
        for cpu in (preferred..preferred + 8).map(|cpu| cpu % 8) {
            if allowed >> cpu & 1 != 0 {
                let load = self.waiting(cpu) + usize::from(idle >> cpu & 1 == 0);
                if load < best.0 {
                    best = (load, cpu);
                }
            }
        }
        self.queue(best.1).push(task);
        // Read again, after the queue's lock: a processor that is not idle by now has yet to look.
        let idle = self.idle.load(Relaxed) & allowed;
        Kick(if idle >> best.1 & 1 != 0 { 1 << best.1 } else { idle })
    }

    /// `cpu` has no task. It calls [`Self::find`] before it sleeps.
    pub fn start_idling(&self, cpu: Cpu) {
        self.idle.fetch_or(1 << cpu, Relaxed);
    }

    /// Takes, for the idle `cpu`, any waiting task that may run there.
    pub fn find(&self, cpu: Cpu) -> Option<TaskId> {
        let may_move = |task| self.task(task).affinity >> cpu & 1 != 0;
        self.next(cpu).or_else(|| self.queues.iter().find_map(|queue| queue.take_first(may_move)))
    }

    /// `cpu` has a task again. What was queued for it meanwhile is for other idle processors now.
    pub fn stop_idling(&self, cpu: Cpu) -> Kick {
        self.idle.fetch_and(!(1 << cpu), Relaxed);
        Kick(if self.queue(cpu).is_empty() { 0 } else { self.idle.load(Relaxed) })
    }

    /// `task` has left its processor, and waits for [`Self::wake`] or for the time `until`.
    /// That processor calls [`Self::wake_due`] by then.
    pub fn sleep(&self, task: TaskId, until: u64) -> Kick {
        let record = self.task(task);
        record.wakes_at.store(until, Relaxed);
        let change = |state| if state & WOKEN == 0 { state | ASLEEP } else { state & !WOKEN };
        let old = update(&record.state, change);
        if old & WOKEN == 0 { Kick(0) } else { self.place(task, old & HOME) }
    }

    /// Makes `task` see what the caller has done: it is queued if it sleeps, and interrupted if it runs.
    pub fn wake(&self, task: TaskId) -> Kick {
        let change = |state| if state & ASLEEP == 0 { state | WOKEN } else { state & !ASLEEP };
        let old = update(&self.task(task).state, change);
        if old & ASLEEP == 0 { Kick(1 << (old & HOME)) } else { self.place(task, old & HOME) }
    }

    /// One idle processor, to keep the alarms of a processor that is busy.
    pub fn deputy(&self) -> Kick {
        let idle = self.idle.load(Relaxed);
        Kick(idle & idle.wrapping_neg())
    }

    /// Wakes the tasks that fell asleep on `cpu` and are due by `now`. Gives the next one's time.
    ///
    /// An idle processor does the same for the busy ones, which look only when a turn ends.
    pub fn wake_due(&self, cpu: Cpu, now: u64) -> (u64, Kick) {
        let (mut alarm, mut kick, idle) = (u64::MAX, 0, self.idle.load(Relaxed));
        let homes = 1 << cpu | if idle >> cpu & 1 != 0 { !idle } else { 0 };
        for (task, id) in self.tasks.iter().zip(0..) {
            let state = task.state.load(Relaxed);
            if state & ASLEEP != 0 && homes >> (state & HOME) & 1 != 0 {
                match task.wakes_at.load(Relaxed) {
                    later if later > now => alarm = alarm.min(later),
                    _ => kick |= self.wake(id).0,
                }
            }
        }
        (alarm, Kick(kick))
    }
}

/// Applies `change` in one step, and gives the old state.
#[inline(always)]
fn update(state: &AtomicU8, change: impl Fn(u8) -> u8) -> u8 {
    let (Ok(old) | Err(old)) = state.fetch_update(AcqRel, Relaxed, |old| Some(change(old)));
    old
}
