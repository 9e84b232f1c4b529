//! The hypervisor's state, as the audit reads it from one processor.

use spin::Mutex;
use tabique_abi::GuestId;
use tabique_arch::context::Frame;
use tabique_core::{Guest, Processor, Task};
use tabique_memory::frames::Frames;

use crate::Audit;

pub struct System<'a> {
    pub frames: &'static Frames,
    pub guests: &'static [&'static Guest],
    tasks: &'static [&'static Mutex<Task>],
    /// The guest that ran on this processor last.
    pub active: GuestId,
    /// Its task and its general registers, if they are on the processor.
    pub loaded: Option<(&'a Task, &'a Frame)>,
}

impl<'a> System<'a> {
    pub fn at_boot(system: &'static tabique_core::System) -> Self {
        let (frames, guests, tasks) = (&system.frames, &system.guests, &system.tasks);
        Self { frames, guests, tasks, active: 0, loaded: None }
    }

    pub fn of(cpu: &'a Processor<Audit>) -> Self {
        let loaded = cpu.task.get().map(|task| (task, &cpu.frame));
        Self { active: cpu.guest.map_or(0, |guest| guest.id), loaded, ..Self::at_boot(cpu.system) }
    }

    /// The first task of the guest `id`.
    pub fn task(&self, id: GuestId) -> &Task {
        match self.loaded {
            Some((task, _)) if task.guest.id == id => task,
            _ => {
                let first = usize::from(self.guests[usize::from(id)].tasks.start);
                let task = self.tasks[first].try_lock().expect("one processor runs at a time");
                // SAFETY: no processor changes a task while the audit looks.
                unsafe { &*(&raw const *task) }
            }
        }
    }
}
