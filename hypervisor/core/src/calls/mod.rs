//! The calls of ABI version 1. `docs/abi.md` describes each.

mod batch;
mod buffer;
mod console;

use aarch64_cpu::registers::{ELR_EL2, Readable};
use tabique_abi::call::{self, Call};
use tabique_abi::ending::Ending;
use tabique_abi::{Error, Va};
use tabique_board::psci::{self, Answer};

pub(crate) use self::buffer::Buffer;
use crate::exits::Exit;
use crate::{Observer, Processor, Turn};

/// It finds its function and arguments in `x0` to `x3` of the frame, and leaves its results there.
/// `extern`, like the vector's call, so that dispatching is a jump.
type Handler<O> = extern "C" fn(&mut Processor<O>) -> Exit;

/// Why a call that works through a buffer stopped short.
enum Incomplete {
    Refused(Error),
    /// The caller's slice is over.
    Preempted,
}

impl From<Error> for Incomplete {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

#[inline(always)]
pub fn dispatch<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    let in_order_of_number: &[Handler<O>] = const {
        &[
            version,
            memory_call::<O, { call::NEW }>,
            memory_call::<O, { call::DEL }>,
            memory_call::<O, { call::LSWITCH }>,
            memory_call::<O, { call::PAGE_PIN }>,
            memory_call::<O, { call::PAGE_UNPIN }>,
            give_way,
            exit,
            console_write,
            batch,
        ]
    };
    match in_order_of_number.get((cpu.frame.x[0] as u32).wrapping_sub(call::VERSION) as usize) {
        Some(handler) => handler(cpu),
        None => other_call(cpu),
    }
}

#[inline(never)]
extern "C" fn other_call<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    let x = &mut cpu.frame.x;
    if x[0] as u32 != call::PSCI_VERSION {
        return rare_call(cpu);
    }
    x[0] = call::VERSION_1_1;
    Exit::Answered
}

#[inline(never)]
extern "C" fn rare_call<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    match cpu.frame.x[0] as u32 {
        call::EVENTS => {
            let pending = cpu.events(cpu.frame.x[1]);
            cpu.frame.x[0] = Error::status(pending.map(|pending| cpu.frame.x[1] = pending));
        }
        call::CONSOLE_READ => {
            let [count, bytes] = cpu.console_read();
            cpu.frame.x[..3].copy_from_slice(&[0, count, bytes]);
        }
        call::VENDOR_UID => cpu.frame.x[..4].copy_from_slice(&call::UID.map(u64::from)),
        call::REPORT_EXCEPTION => return Exit::ReportException,
        call::NEXT_STEP => return Exit::NextStep,
        _ => return Exit::Firmware,
    }
    Exit::Answered
}

impl<O: Observer> Processor<O> {
    /// PSCI and SMCCC, as on a machine with one processor that does not come back from a reset.
    #[cold]
    pub(crate) fn firmware_call(&mut self) -> Turn {
        match psci::call(self.frame.x[0] as u32, self.frame.x[1]) {
            Answer::Value(value) => self.frame.x[0] = value as u64,
            Answer::Suspend => {
                self.frame.x[0] = 0;
                return self.wait_for_events();
            }
            Answer::Off | Answer::Reset => return Turn::Last(Ending::Exited(0)),
        }
        Turn::Continues
    }
}

extern "C" fn version<O>(cpu: &mut Processor<O>) -> Exit {
    [cpu.frame.x[0], cpu.frame.x[1]] = [0, call::ABI_VERSION];
    Exit::Answered
}

extern "C" fn give_way<O>(cpu: &mut Processor<O>) -> Exit {
    cpu.frame.x[0] = 0;
    Exit::Yield
}

extern "C" fn exit<O>(_: &mut Processor<O>) -> Exit {
    Exit::Quit
}

/// Compiled once for each function, so that none is decoded twice.
extern "C" fn memory_call<O: Observer, const FUNCTION: u32>(cpu: &mut Processor<O>) -> Exit {
    O::entered(cpu);
    let [_, a, b, c, ..] = cpu.frame.x;
    cpu.frame.x[0] = Error::status(serve(cpu, [FUNCTION.into(), a, b, c]));
    Exit::Answered
}

/// The model's `hcall`, and then its service or `reject`.
#[inline(always)]
fn serve<O: Observer>(cpu: &mut Processor<O>, words: [u64; 4]) -> Result<(), Error> {
    let call = Call::decode(words)?;
    O::serving(cpu, call);
    let task = &mut *cpu.task;
    task.pending = true;
    let result = task.memory.serve::<O>(&cpu.system.frames, call);
    task.pending = false;
    O::served(cpu, call, result)
}

extern "C" fn console_write<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    resumable(cpu, console::write).1
}

extern "C" fn batch<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    let (done, exit) = resumable(cpu, batch::run);
    if matches!(exit, Exit::Answered) {
        cpu.frame.x[1] = done;
    }
    exit
}

/// Runs a call that may outlast the caller's slice. `work` counts what it has done, and starts
/// from that count; if it is preempted, the guest's registers stay as they are for the next try.
#[inline(always)]
fn resumable<O: Observer>(
    cpu: &mut Processor<O>,
    work: impl FnOnce(&mut Processor<O>, Va, u64, &mut u64) -> Result<(), Incomplete>,
) -> (u64, Exit) {
    O::entered(cpu);
    let [function, buffer, length, ..] = cpu.frame.x;
    let identity = || [ELR_EL2.get(), function, buffer, length];
    let mut done = core::mem::take(&mut cpu.task.progress);
    // A batch that has unmapped its own `hvc` is never repeated, and the next call is another.
    if done != 0 && cpu.task.unfinished != identity() {
        done = 0;
    }
    cpu.frame.x[0] = match work(cpu, Va(buffer), length, &mut done) {
        Ok(()) => 0,
        Err(Incomplete::Refused(error)) => Error::status(Err(error)),
        Err(Incomplete::Preempted) => {
            (cpu.task.progress, cpu.task.unfinished) = (done, identity());
            return (done, Exit::Unfinished);
        }
    };
    (done, Exit::Answered)
}
