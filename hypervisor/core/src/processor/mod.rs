//! One processor's own record. No other processor ever sees it.

mod life_cycle;
mod switch;
mod turns;

use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};

use spin::mutex::SpinMutexGuard;
use tabique_arch::context::Frame;
use tabique_arch::devices::gic::{self, Gic, Intid};
use tabique_arch::devices::timer::Ticks;
use tabique_scheduler::{Cpu, Kick, TaskId};

pub use self::life_cycle::stopped;
pub(crate) use self::turns::After;
pub use self::turns::Turn;
use crate::{Guest, Observer, System, Task};

/// It lies at the top of the processor's stack, so the vectors find it at `sp`.
#[repr(C)]
pub struct Processor<O> {
    /// The registers of the task that has exited, and then of the one that runs next.
    pub frame: Frame,
    /// The syndrome of a paravirtual call. While an unmodified guest runs, a value that no syndrome has.
    pub(crate) call_syndrome: u64,
    pub task: Seat,
    pub system: &'static System,
    pub id: Cpu,
    pub gic: Gic,
    /// The guest that ran here last: the model's `active_os`.
    pub guest: Option<&'static Guest>,
    /// The interrupt that the first stage of this exit left active.
    pub(crate) interrupt: Option<Intid>,
    /// Whether the task has its devices on the processor.
    has_entered: bool,
    /// No task that fell asleep here is due before this.
    alarm: Ticks,
    turn_began: Ticks,
    /// How many turns in a row ended idle.
    idle_turns: usize,
    observer: PhantomData<O>,
}

/// The task on a processor. There is one throughout an exit, until its turn is over.
pub struct Seat(Option<SpinMutexGuard<'static, Task>>);

impl Seat {
    pub fn get(&self) -> Option<&Task> {
        self.0.as_deref()
    }
}

#[cold]
fn vacant() -> ! {
    panic!("the processor has no task")
}

impl Deref for Seat {
    type Target = Task;

    #[inline(always)]
    fn deref(&self) -> &Task {
        self.0.as_deref().unwrap_or_else(|| vacant())
    }
}

impl DerefMut for Seat {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Task {
        self.0.as_deref_mut().unwrap_or_else(|| vacant())
    }
}

impl<O: Observer> Processor<O> {
    /// The processor `id` of `system`, whose part of the interrupt controller is `gic`.
    pub fn new(system: &'static System, id: Cpu, gic: Gic) -> Self {
        Self {
            frame: Frame::default(),
            call_syndrome: u64::MAX,
            task: Seat(None),
            system,
            id,
            gic,
            guest: None,
            interrupt: None,
            has_entered: false,
            alarm: Ticks::MAX,
            turn_began: 0,
            idle_turns: 0,
            observer: PhantomData,
        }
    }

    /// Makes `task` see what this processor has done: a sleeping one gets a turn, and one that runs
    /// elsewhere exits. No wake-up is lost, and a task may get one that it does not need.
    pub fn wake(&self, task: TaskId) {
        self.kick(self.system.scheduler.wake(task));
    }

    /// Interrupts the other processors of `kick`. This one looks again before it sleeps or resumes.
    #[inline(always)]
    pub fn kick(&self, Kick(kick): Kick) {
        let others = kick & !(1 << self.id);
        if others != 0 {
            gic::interrupt_processors(&self.system.platform.processors, others);
        }
    }
}
