//! What the hypervisor keeps of a guest, and of each of its virtual processors.

use alloc::boxed::Box;
use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI64, AtomicU8};

use spin::Mutex;
use tabique_abi::ending::Ending;
use tabique_abi::{GuestId, Kind, Switch};
use tabique_arch::context::Context;
use tabique_memory::Memory;
use tabique_scheduler::{Cpu, TaskId};

use crate::crash::Crash;
use crate::events::Events;
use crate::input::Input;
use crate::unmodified::Vcpu;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Life {
    Alive,
    /// The host has asked where it is, and it will not run again.
    Held,
    /// It will never run again, and its turns go to freeing its memory.
    Ending,
    Ended,
}

/// What all processors may see of a guest.
pub struct Guest {
    pub id: GuestId,
    pub kind: Kind,
    pub switch: Switch,
    /// Its virtual processors, in order.
    pub tasks: Range<TaskId>,
    pub input: Input,
    pub(crate) life: AtomicU8,
    pub(crate) ending: Mutex<Option<Ending>>,
    /// How many of its tasks have yet to notice that it is ending.
    pub(crate) staying: AtomicU8,
    /// The ticks of processor time that it may still have.
    pub(crate) time_left: AtomicI64,
    /// For each processor, the index of the last of its tasks that ran there.
    pub(crate) seats: [AtomicU8; 8],
}

impl Guest {
    #[inline(always)]
    pub fn life(&self) -> Life {
        match self.life.load(Relaxed) {
            0 => Life::Alive,
            1 => Life::Held,
            2 => Life::Ending,
            _ => Life::Ended,
        }
    }

    /// Waking its tasks afterwards makes them see the change. False if it was no longer alive.
    pub(crate) fn cease(&self, next: Life) -> bool {
        self.life.compare_exchange(Life::Alive as u8, next as u8, Relaxed, Relaxed).is_ok()
    }
}

/// A virtual processor. A paravirtual guest has one. Only the processor that runs it touches it.
pub struct Task {
    pub id: TaskId,
    pub guest: &'static Guest,
    pub memory: Memory,
    /// The model's `hcall`: it has made a memory call that is not yet served or rejected.
    pub pending: bool,
    /// How far its call had come when its slice ended. It makes the same call again, and goes on from here.
    pub(crate) progress: u64,
    /// Which call that was: its `pc`, and `x0` to `x2`.
    pub(crate) unfinished: [u64; 4],
    /// Out of date while the task is on a processor.
    pub context: Context,
    /// Where it ran last.
    pub(crate) cpu: Option<Cpu>,
    /// Whether there may be more to the start and the end of its turns than its context.
    pub(crate) is_attended: bool,
    /// Its guest has ended, and its turns go to freeing the memory.
    pub(crate) is_retired: bool,
    pub(crate) events: Events,
    pub(crate) crash: Crash,
    /// The rest of an unmodified guest's processor.
    pub unmodified: Option<Box<Vcpu>>,
}

impl Task {
    /// Which of its guest's virtual processors it is.
    pub fn index(&self) -> u8 {
        (self.id - self.guest.tasks.start) as u8
    }
}
