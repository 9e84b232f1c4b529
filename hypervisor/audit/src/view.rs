//! The hypervisor's state, as the audit reads it from one processor.

use spin::mutex::SpinMutex;
use tabique_abi::GuestId;
use tabique_arch::context::Frame;
use tabique_core::{Guest, Processor, Task};
use tabique_memory::frames::Frames;

use crate::Audit;

pub struct System<'a> {
    pub frames: &'static Frames,
    pub guests: &'static [&'static Guest],
    tasks: &'static [&'static SpinMutex<Task>],
    pub cpu: u8,
    /// The guest that ran on this processor last.
    pub active: GuestId,
    /// Its task and its general registers, if they are on the processor.
    pub loaded: Option<(&'a Task, &'a Frame)>,
}

impl<'a> System<'a> {
    pub fn at_boot(system: &'static tabique_core::System) -> Self {
        let (frames, guests, tasks) = (&system.frames, &system.guests, &system.tasks);
        Self { frames, guests, tasks, cpu: 0, active: 0, loaded: None }
    }

    pub fn of(cpu: &'a Processor<Audit>) -> Self {
        let loaded = cpu.task.get().map(|task| (task, &cpu.frame));
        let active = cpu.guest.map_or(0, |guest| guest.id);
        Self { cpu: cpu.id, active, loaded, ..Self::at_boot(cpu.system) }
    }

    /// The first task of the guest `id`.
    pub fn task(&self, id: GuestId) -> &Task {
        match self.loaded {
            Some((task, _)) if task.guest.id == id => task,
            _ => {
                let first = usize::from(self.guests[usize::from(id)].tasks.start);
                // SAFETY: its processor changes what the audit reads only inside the turnstile.
                unsafe { &*self.tasks[first].as_mut_ptr() }
            }
        }
    }
}
