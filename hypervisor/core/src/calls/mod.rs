//! The calls of ABI version 1. `docs/abi.md` describes each.

mod batch;
mod buffer;
mod console;

use aarch64_cpu::registers::{ELR_EL2, Readable};
use tabique_abi::call::{self, Call};
use tabique_abi::{Error, Va};

use crate::Observer;
use crate::exits::Exit;
use crate::guests::System;

/// `x0` to `x3`: a call's function and arguments, and then its results.
pub type Registers = [u64; 4];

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

/// Tabique's own calls, in the order of their numbers. `extern`, like the vector's call, so that
/// dispatching is a jump.
fn calls<O: Observer>() -> &'static [extern "C" fn(&mut Registers) -> Exit; 10] {
    &[
        version,
        memory_call::<O, { call::NEW }>,
        memory_call::<O, { call::DEL }>,
        memory_call::<O, { call::LSWITCH }>,
        memory_call::<O, { call::PAGE_PIN }>,
        memory_call::<O, { call::PAGE_UNPIN }>,
        give_way,
        exit,
        console_write::<O>,
        batch::<O>,
    ]
}

#[inline(always)]
pub fn dispatch<O: Observer>(registers: &mut Registers) -> Exit {
    match calls::<O>().get((registers[0] as u32).wrapping_sub(call::VERSION) as usize) {
        Some(handler) => handler(registers),
        None => other_call(registers),
    }
}

#[inline(never)]
extern "C" fn other_call(registers: &mut Registers) -> Exit {
    match registers[0] as u32 {
        call::NEXT_STEP => return Exit::NextStep,
        call::PSCI_SYSTEM_OFF => return Exit::PowerOff,
        call::PSCI_VERSION | call::SMCCC_VERSION => registers[0] = call::VERSION_1_1,
        call::SMCCC_ARCH_FEATURES
            if matches!(registers[1] as u32, call::SMCCC_VERSION | call::SMCCC_ARCH_FEATURES) =>
        {
            registers[0] = 0
        }
        call::VENDOR_UID => {
            let [a, b, c, d] = call::UID;
            *registers = [a.into(), b.into(), c.into(), d.into()];
        }
        _ => registers[0] = call::NOT_SUPPORTED,
    }
    Exit::Answered
}

extern "C" fn version(registers: &mut Registers) -> Exit {
    [registers[0], registers[1]] = [0, call::ABI_VERSION];
    Exit::Answered
}

extern "C" fn give_way(registers: &mut Registers) -> Exit {
    registers[0] = 0;
    Exit::Yield
}

extern "C" fn exit(_: &mut Registers) -> Exit {
    Exit::Quit
}

/// Compiled once for each function, so that none is decoded twice.
extern "C" fn memory_call<O: Observer, const FUNCTION: u32>(registers: &mut Registers) -> Exit {
    let [_, a, b, c] = *registers;
    registers[0] = Error::status(serve::<O>(&mut System::enter::<O>(), [FUNCTION.into(), a, b, c]));
    Exit::Answered
}

/// The model's `hcall`, and then its service or `reject`.
#[inline(always)]
fn serve<O: Observer>(system: &mut System, words: [u64; 4]) -> Result<(), Error> {
    let call = Call::decode(words)?;
    O::serving(system, call);
    let guest = &mut system.guests[usize::from(system.active)];
    guest.pending = true;
    let result = guest.memory.serve::<O>(&mut system.frames, call);
    guest.pending = false;
    O::served(system, call, result)
}

extern "C" fn console_write<O: Observer>(registers: &mut Registers) -> Exit {
    resumable::<O>(registers, console::write::<O>).1
}

extern "C" fn batch<O: Observer>(registers: &mut Registers) -> Exit {
    let (done, exit) = resumable::<O>(registers, batch::run::<O>);
    if matches!(exit, Exit::Answered) {
        registers[1] = done;
    }
    exit
}

fn identity(&[function, buffer, length, _]: &Registers) -> [u64; 4] {
    [ELR_EL2.get(), function, buffer, length]
}

/// Runs a call that may outlast the caller's slice. `work` counts what it has done, and starts
/// from that count; if it is preempted, the guest's registers stay as they are for the next try.
#[inline(always)]
fn resumable<O: Observer>(
    registers: &mut Registers,
    work: impl FnOnce(&mut System, Va, u64, &mut u64) -> Result<(), Incomplete>,
) -> (u64, Exit) {
    let mut system = System::enter::<O>();
    let guest = system.active_guest();
    let mut done = core::mem::take(&mut guest.progress);
    // A batch that has unmapped its own `hvc` is never repeated, and the next call is another.
    if done != 0 && guest.unfinished != identity(registers) {
        done = 0;
    }
    registers[0] = match work(&mut system, Va(registers[1]), registers[2], &mut done) {
        Ok(()) => 0,
        Err(Incomplete::Refused(error)) => Error::status(Err(error)),
        Err(Incomplete::Preempted) => {
            let guest = system.active_guest();
            (guest.progress, guest.unfinished) = (done, identity(registers));
            return (done, Exit::Unfinished);
        }
    };
    (done, Exit::Answered)
}
