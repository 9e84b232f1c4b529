//! How guests start and end.

use alloc::vec::Vec;
use core::fmt;

use aarch64_cpu::registers::{ELR_EL2, Readable};
use tabique_abi::bundle::Bundle;
use tabique_abi::ending::{Cause, Ending, Verdict};
use tabique_abi::layout::{BOOT_INFO, kernel_va};
use tabique_abi::plan::Share;
use tabique_abi::stream::Record;
use tabique_abi::{GuestId, Kind, Va};

use super::director::Director;
use super::{Guest, Life, Machine, SYSTEM, System};
use crate::Observer;
use crate::unmodified::Unmodified;
use tabique_arch::context::Context;
use tabique_arch::devices::{console, timer};
use tabique_memory::Memory;
use tabique_memory::frames::Frames;

/// The guests need more than the machine has.
pub struct TooLittleRam {
    needed: u64,
    free: u64,
}

impl fmt::Display for TooLittleRam {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the guests need {} pages, their tables in one piece, and {} are free",
            self.needed, self.free
        )
    }
}

/// Loads every guest, or none. Quotas are promised here, so no call can find the machine empty.
pub fn create_all<O: Observer>(
    machine: Machine,
    mut frames: Frames,
    bundle: Bundle<'static>,
) -> Result<(), TooLittleRam> {
    let mut system = SYSTEM.lock();
    O::start(&frames, &bundle);
    system.director = Director::new::<O>(&machine, &mut frames, bundle.direction);

    let (needed, free) =
        (bundle.guests.iter().map(|guest| Share::of(guest).total()).sum(), frames.free());
    if needed > free {
        return Err(TooLittleRam { needed, free });
    }
    system.guests = Vec::with_capacity(bundle.guests.len());
    for (guest, id) in bundle.guests.iter().zip(0..=GuestId::MAX) {
        system.guests.push(Guest {
            kind: guest.kind,
            life: Life::Alive,
            pending: false,
            progress: 0,
            unfinished: [0; 4],
            time_left: guest.time_limit_micros.map_or(u64::MAX, timer::from_micros),
            memory: Memory::reserve::<O>(&mut frames, id, guest, bundle.options.switch)
                .ok_or(TooLittleRam { needed, free })?,
            context: Context::default(),
            unmodified: (guest.kind == Kind::Unmodified)
                .then(|| Unmodified::new(id, guest, machine)),
        });
    }
    for (guest, record) in bundle.guests.iter().zip(&mut system.guests) {
        let roots = record.memory.load::<O>(&mut frames, guest);
        let x0 = if guest.kind == Kind::Unmodified {
            guest.device_tree.0
        } else {
            kernel_va(BOOT_INFO).0
        };
        record.context = Context::at_entry(guest.kind, &roots, guest.entry, x0);
    }

    system.machine = machine;
    system.switch = bundle.options.switch;
    system.frames = frames;
    system.free_at_start = free;
    system.scheduler.admit(bundle.guests.len(), timer::from_micros(bundle.options.slice_micros));
    O::booted(&mut system, bundle);
    Ok(())
}

/// The ending of the active guest, stopped where it is.
pub fn stopped(cause: Cause) -> Ending {
    Ending::Stopped { pc: Va(ELR_EL2.get()), cause }
}

impl System {
    /// Ends the active guest. Its memory comes back in its next turns.
    #[cold]
    pub(super) fn end<O: Observer>(&mut self, ending: &Ending) {
        let guest = self.active_guest();
        guest.life = Life::Ending;
        if let Some(unmodified) = &mut guest.unmodified {
            unmodified.leave();
        }
        guest.memory.retire::<O>();
        O::halted(self);
        console::send(&Record::Ended { guest: self.active, ending: *ending });
        if let Some(director) = &mut self.director {
            director.lose(self.active);
        }
    }

    /// Frees an ending guest's memory until the timer expires. True once it is all back.
    #[cold]
    pub(super) fn release<O: Observer>(&mut self, id: GuestId) -> bool {
        let guest = &mut self.guests[usize::from(id)];
        let done = guest.memory.release::<O>(&mut self.frames, timer::expired);
        if done {
            guest.life = Life::Ended;
            O::released(self);
        }
        done
    }

    #[cold]
    pub(super) fn finish<O: Observer>(&mut self) -> ! {
        O::finished();
        console::finish(Verdict::Finished {
            free_at_start: self.free_at_start,
            free_at_end: self.frames.free(),
        })
    }
}
