//! The guests: their records, their life cycle, and who runs next.

mod director;
mod life_cycle;
mod queue;
mod scheduler;
mod sleepers;

use alloc::boxed::Box;
use alloc::vec::Vec;

use spin::{Mutex, MutexGuard};
use tabique_abi::{GuestId, Kind, Switch};

use self::director::Director;
use self::scheduler::Scheduler;
use crate::Observer;
use crate::unmodified::Unmodified;
use tabique_arch::context::Context;
use tabique_arch::devices::gic::{Gic, Intid};
use tabique_arch::devices::timer::Ticks;
use tabique_arch::features::Optional;
use tabique_arch::in_register;
use tabique_memory::Memory;
use tabique_memory::frames::Frames;

pub use self::life_cycle::{create_all, stopped};
pub use self::scheduler::Turn;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Life {
    Alive,
    /// It will never run again, and its turns go to freeing its memory.
    Ending,
    Ended,
}

pub struct Guest {
    pub kind: Kind,
    pub life: Life,
    /// The model's `hcall`: it has made a memory call that is not yet served or rejected.
    pub pending: bool,
    /// How far its call had come when its slice ended. It makes the same call again, and goes on from here.
    pub progress: u64,
    /// Which call that was: its `pc`, and `x0` to `x2`.
    pub unfinished: [u64; 4],
    /// The processor time that it may still have.
    time_left: Ticks,
    pub memory: Memory,
    /// Out of date while the guest is on the processor.
    pub context: Context,
    /// The devices of a guest of that kind.
    pub unmodified: Option<Box<Unmodified>>,
}

/// The interrupts that the device tree names; 0 where it does not.
#[derive(Clone, Copy)]
pub struct Interrupts {
    pub slice_timer: Intid,
    pub virtual_timer: Intid,
    pub physical_timer: Intid,
    pub maintenance: Intid,
    pub uart: Intid,
}

impl Interrupts {
    pub const NONE: Self =
        Self { slice_timer: 0, virtual_timer: 0, physical_timer: 0, maintenance: 0, uart: 0 };
}

/// What boot found out.
#[derive(Clone, Copy)]
pub struct Machine {
    pub optional: Optional,
    pub gic: Gic,
    pub interrupts: Interrupts,
}

/// All of the hypervisor's state.
pub struct System {
    pub machine: Machine,
    pub switch: Switch,
    pub frames: Frames,
    free_at_start: u64,
    pub guests: Vec<Guest>,
    /// The model's `active_os`: the guest whose registers are on the processor.
    pub active: GuestId,
    scheduler: Scheduler,
    director: Option<Director>,
}

static SYSTEM: Mutex<System> = Mutex::new(System {
    machine: Machine { optional: Optional::NONE, gic: Gic::ABSENT, interrupts: Interrupts::NONE },
    switch: Switch::Flush,
    frames: Frames::empty(),
    free_at_start: 0,
    guests: Vec::new(),
    active: 0,
    scheduler: Scheduler::new(),
    director: None,
});

impl System {
    /// The state, for the handling of an exit.
    #[inline(always)]
    pub fn enter<O: Observer>() -> MutexGuard<'static, Self> {
        // On one processor, waiting for the lock could only hang.
        let system = in_register(&SYSTEM).try_lock().expect("exits do not nest");
        O::entered(&system);
        system
    }

    #[inline(always)]
    pub fn guest(&mut self, id: GuestId) -> &mut Guest {
        &mut self.guests[usize::from(id)]
    }

    #[inline(always)]
    pub fn active_guest(&mut self) -> &mut Guest {
        self.guest(self.active)
    }
}
