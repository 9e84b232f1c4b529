//! Snapshots of a guest's registers and stack, from which the host explains a crash or a time-out.
//!
//! A guest with no vectors takes its first exception to address `0x200` or `0x400`. Fetching from
//! there faults too, which overwrites what the processor recorded of the first. So until a guest
//! sets `VBAR_EL1`, a [`tripwire`] lies on both addresses.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use aarch64_cpu::registers::{
    ELR_EL1, ELR_EL2, ESR_EL1, FAR_EL1, Readable, SP_EL0, SP_EL1, SPSR_EL1, SPSR_EL2, VBAR_EL1,
};
use tabique_abi::ending::{Cause, Ending};
use tabique_abi::layout::virt;
use tabique_abi::notice::{Notice, Occasion, Snapshot};
use tabique_abi::{Error, Kind, Va, bundle};
use tabique_arch::devices::{console, timer};
use tabique_arch::translate::Translator;
use tabique_arch::tripwire;

use crate::calls::Buffer;
use crate::processor::After;
use crate::{Life, Observer, Processor, Turn};

/// How much of a stack is sent, from its pointer upwards.
const STACK_BYTES: u64 = 16 << 10;
const PIECE_BYTES: u64 = 32 * 8;

pub(crate) struct Crash {
    /// Whether the guest may still be without vectors.
    is_watched: bool,
    has_reported: bool,
    has_said_where: bool,
    has_run: bool,
    /// The `pa` of its last access that nothing answered.
    pub unanswered: Option<u64>,
    /// What is being sent, and how much of its stack has gone. With `None`, not even the registers have.
    report: Option<(Snapshot, Option<u64>)>,
}

impl Crash {
    pub fn new(image: &bundle::Guest) -> Self {
        // Firmware has its own code at those addresses.
        let is_firmware = image.kind == Kind::Unmodified && image.entry < virt::FLASH_END.0;
        Self {
            is_watched: !is_firmware,
            has_reported: false,
            has_said_where: false,
            has_run: false,
            unanswered: None,
            report: None,
        }
    }

    pub fn has_more_to_send(&self) -> bool {
        self.report.is_some()
    }
}

/// The stack pointer that goes with `pstate`.
fn stack_pointer(pstate: u64) -> u64 {
    const MODE: u64 = 0b1_1111;
    if pstate & MODE == SPSR_EL2::M::EL1h.value { SP_EL1.get() } else { SP_EL0.get() }
}

impl<O: Observer> Processor<O> {
    /// Where the task is.
    pub(crate) fn snapshot(&self, occasion: Occasion) -> Snapshot {
        let mut snapshot = Snapshot::default();
        (snapshot.guest, snapshot.cpu) = (self.task.guest.id, self.task.index());
        (snapshot.occasion, snapshot.x) = (occasion, self.frame.x);
        (snapshot.pc, snapshot.pstate) = (ELR_EL2.get(), SPSR_EL2.get());
        snapshot.sp = stack_pointer(snapshot.pstate);
        snapshot.unanswered = self.task.crash.unanswered;
        snapshot
    }

    /// Has `snapshot` sent in the task's next turns, unless one is on its way.
    pub(crate) fn report(&mut self, snapshot: Snapshot) {
        if self.system.sends_snapshots && self.task.crash.report.is_none() {
            self.task.crash.report = Some((snapshot, None));
            self.task.is_attended = true;
        }
    }

    /// Goes on with the task's report until its slice ends. True once nothing is left to send.
    pub(crate) fn send_report(&mut self) -> bool {
        let Some((snapshot, sent)) = &mut self.task.crash.report else { return true };
        // A piece of stack belongs to the last snapshot, so one task reports at a time.
        if sent.is_none() {
            if self.system.is_reporting.swap(true, Acquire) {
                return false;
            }
            console::notify(&Notice::Snapshot(*snapshot));
        }
        let (sent, first) = (sent.get_or_insert(0), snapshot.sp & !(PIECE_BYTES - 1));
        let stack = Buffer::claim(Va(first));
        while *sent < STACK_BYTES {
            let mut words = [[0; 8]; 32];
            if stack.read(*sent, words.as_flattened_mut()).is_ok() {
                let (at, words) = (first.wrapping_add(*sent), words.map(u64::from_le_bytes));
                console::notify(&Notice::Stack { at, words });
            }
            *sent += PIECE_BYTES;
            if timer::expired() {
                return false;
            }
        }
        self.task.crash.report = None;
        self.system.is_reporting.store(false, Release);
        true
    }

    /// `report_exception(va)`.
    #[cold]
    pub(crate) fn report_exception(&mut self) -> Turn {
        let mut words = [[0; 8]; tabique_abi::call::EXCEPTION_WORDS];
        let read = Buffer::claim(Va(self.frame.x[1])).read(0, words.as_flattened_mut());
        self.frame.x[0] = Error::status(read);
        if read.is_err() || core::mem::replace(&mut self.task.crash.has_reported, true) {
            return Turn::Continues;
        }
        let mut it = self.snapshot(Occasion::Exception);
        let [x @ .., sp, pc, pstate, syndrome, address] = words.map(u64::from_le_bytes);
        (it.x, it.sp, it.pc, it.pstate, it.syndrome, it.address) =
            (x, sp, pc, pstate, syndrome, address);
        self.report(it);
        Turn::Over
    }

    /// The task has just taken an exception, and cannot fetch its vector.
    #[cold]
    pub(crate) fn stop_at_first_exception(&mut self) -> Turn {
        let mut it = self.snapshot(Occasion::Exception);
        (it.pc, it.pstate) = (ELR_EL1.get(), SPSR_EL1.get());
        (it.sp, it.syndrome, it.address) = (stack_pointer(it.pstate), ESR_EL1.get(), FAR_EL1.get());
        self.report(it);
        Turn::Last(Ending::Stopped { pc: Va(it.pc), cause: Cause::ExceptionLoop })
    }

    /// Lays the tripwire, if the task still needs it, and says whether it does.
    pub(crate) fn set_tripwire(&mut self) -> bool {
        let crash = &mut self.task.crash;
        crash.has_run = true;
        crash.is_watched &= VBAR_EL1.get() == 0;
        if crash.is_watched {
            tripwire::set();
        }
        crash.is_watched
    }

    pub(crate) fn clear_tripwire(&self) {
        if self.task.crash.is_watched {
            tripwire::clear();
        }
    }

    /// Takes the tripwire away for good: the guest has a use of its own for the debug registers or the addresses.
    pub(crate) fn give_up_tripwire(&mut self) {
        self.clear_tripwire();
        self.task.crash.is_watched = false;
    }

    /// The task has reached the tripwire.
    #[cold]
    pub(crate) fn on_tripwire(&mut self) -> Turn {
        self.give_up_tripwire();
        let has_code_there = Translator::borrow().readable(Va(ELR_EL2.get())).is_some();
        if VBAR_EL1.get() != 0 || has_code_there || ESR_EL1.get() == 0 {
            return Turn::Continues;
        }
        self.stop_at_first_exception()
    }

    /// The host has asked where the guests are. Each task answers at the end of its next turn.
    #[cold]
    pub(crate) fn locate_all(&self) {
        let system = self.system;
        // One more than there are tasks to come, so that the count cannot reach 0 meanwhile.
        system.unlocated.fetch_add(1 + system.tasks.len() as u16, Relaxed);
        for guest in &system.guests {
            if guest.cease(Life::Held) {
                guest.tasks.clone().for_each(|task| self.wake(task));
            } else {
                system.unlocated.fetch_sub(guest.tasks.len() as u16, Relaxed);
            }
        }
        self.located();
    }

    /// The turn of a task that has been asked where it is, is over.
    pub(crate) fn say_where(&mut self) -> After {
        // A virtual processor that was never started is nowhere.
        let has_started = self.task.index() == 0 || self.task.crash.has_run;
        if !core::mem::replace(&mut self.task.crash.has_said_where, true) && has_started {
            self.report(self.snapshot(Occasion::Asked));
        }
        if self.task.crash.has_more_to_send() {
            return After::Ready;
        }
        self.located();
        After::Gone
    }

    fn located(&self) {
        if self.system.unlocated.fetch_sub(1, AcqRel) == 1 {
            console::notify(&Notice::Located);
        }
    }
}
