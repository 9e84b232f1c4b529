//! Every exception from a guest comes here, and every return to one leaves from here.

pub mod registers;

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{
    ELR_EL2, ESR_EL2, FAR_EL2, HPFAR_EL2, Readable, TPIDR_EL2, VBAR_EL2, Writeable,
};
use tabique_abi::ending::{Access, Cause, Ending};
use tabique_abi::{PAGE_SIZE, Pa, Va, Word, call};

use crate::guests::{System, Turn, stopped};
use crate::{Observer, calls, unmodified};
use tabique_arch::context::Frame;
use tabique_arch::devices::timer;
use tabique_arch::image;
use tabique_arch::inject;
use tabique_arch::syndrome::{self, Abort, Trap};
use tabique_arch::translate::Translator;

/// Assembles the exception vectors, for the [`Observer`] that the image chooses.
#[macro_export]
macro_rules! vectors {
    ($O:ty) => {
        core::arch::global_asm!(
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../core/src/exits/vectors.s")),
            FRAME = const $crate::exits::FRAME_BYTES,
            AUDITED = const <$O as $crate::Observer>::SEES_EVERY_EXIT as u8,
            INTERRUPT = const $crate::exits::Exit::Interrupt as u32,
            SERROR = const $crate::exits::Exit::SError as u32,
            START = const $crate::exits::Exit::Start as u32,
            on_synchronous = sym $crate::exits::on_synchronous::<$O>,
            on_exit = sym $crate::exits::on_exit::<$O>,
            on_own_fault = sym $crate::exits::on_own_fault,
        );
    };
}

pub const FRAME_BYTES: usize = size_of::<Frame>();

/// What the first stage of an exit leaves for the second.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Exit {
    /// Nothing: the call is answered.
    Answered = 0,
    Yield,
    /// The guest's slice ended in the middle of a call.
    Unfinished,
    /// `exit`, with the status in `x1`.
    Quit,
    PowerOff,
    NextStep,
    /// A synchronous exception that is no paravirtual call.
    Trap,
    Interrupt,
    SError,
    /// No guest has run yet.
    Start,
}

unsafe extern "C" {
    pub safe fn start_guests() -> !;
}

pub fn install_vectors() {
    VBAR_EL2.set(image::code().start.0);
    barrier::isb(barrier::SY);
}

/// The first stage. Only `x0` to `x3` are in reach, and the same guest goes on.
pub extern "C" fn on_synchronous<O: Observer>(registers: &mut calls::Registers) -> Exit {
    // TPIDR_EL2 holds the syndrome of a call, so one comparison also turns unmodified guests away.
    if ESR_EL2.get() == TPIDR_EL2.get() { calls::dispatch::<O>(registers) } else { Exit::Trap }
}

/// The second stage. It leaves in `frame` the guest that runs next.
pub extern "C" fn on_exit<O: Observer>(exit: Exit, frame: &mut Frame) {
    if matches!(exit, Exit::Trap) && O::absorbs_trap() {
        return;
    }
    let mut system = System::enter::<O>();
    let mut turn = match exit {
        Exit::Answered => Turn::Continues,
        Exit::Yield => Turn::Over,
        Exit::Unfinished => {
            inject::repeat_call();
            Turn::Over
        }
        Exit::Quit => Turn::Last(Ending::Exited(frame.x[1] as i64)),
        Exit::PowerOff => Turn::Last(Ending::Exited(0)),
        Exit::NextStep => system.report_step::<O>(frame),
        Exit::Trap => on_trap::<O>(&mut system, frame),
        Exit::Interrupt => on_interrupt::<O>(&mut system, frame),
        Exit::SError => stop(Cause::HardwareError(Word(ESR_EL2.get()))),
        Exit::Start => {
            system.begin_first_turn::<O>(frame);
            Turn::Continues
        }
    };
    if let Some(cause) = O::handled(&system, frame) {
        turn = stop(cause);
    }
    system.schedule::<O>(&turn, frame);
}

fn stop(cause: Cause) -> Turn {
    Turn::Last(stopped(cause))
}

#[cold]
fn on_interrupt<O: Observer>(system: &mut System, frame: &mut Frame) -> Turn {
    system.take_interrupt();
    let turn = if inject::is_in_exception_loop() {
        stop(Cause::ExceptionLoop)
    } else if timer::expired() {
        Turn::Over
    } else {
        Turn::Continues
    };
    unmodified::on_exit::<O>(system, frame, Some(turn))
}

#[cold]
fn on_trap<O: Observer>(system: &mut System, frame: &mut Frame) -> Turn {
    if system.active_guest().unmodified.is_some() {
        return unmodified::on_exit::<O>(system, frame, None);
    }
    let syndrome = ESR_EL2.get();
    let optional = system.machine.optional;
    match syndrome::decode(syndrome) {
        Trap::Wfi => {
            inject::skip_instruction();
            return Turn::Idle;
        }
        // SMCCC reserves every other immediate.
        Trap::Hvc => frame.x[0] = call::NOT_SUPPORTED,
        Trap::Register(access) => match registers::emulate(access, frame) {
            Ok(true) => inject::skip_instruction(),
            Ok(false) => inject::undefined(optional),
            Err(register) => return stop(Cause::MmuRegister(register)),
        },
        Trap::Abort(abort) => {
            let (va, pa) = fault_addresses(abort);
            return stop(Cause::Stage2 { access: abort.access, va, pa, mapped: abort.permission });
        }
        Trap::HardwareError => return stop(Cause::HardwareError(Word(syndrome))),
        Trap::Smc | Trap::Other => inject::undefined(optional),
    }
    Turn::Continues
}

/// The address that the guest used, and the one that stage 2 refused.
pub fn fault_addresses(abort: Abort) -> (Va, Pa) {
    let va = Va(FAR_EL2.get());
    let reported = Pa(HPFAR_EL2.read(HPFAR_EL2::FIPA) * PAGE_SIZE);
    let pa = match abort {
        Abort { access: Access::Walk, .. } => reported,
        // The architecture leaves HPFAR_EL2 unknown after a permission fault.
        Abort { permission: true, .. } => Translator::borrow().stage1(va).unwrap_or(reported),
        _ => reported + va.offset(),
    };
    (va, pa)
}

pub extern "C" fn on_own_fault() -> ! {
    panic!(
        "exception at EL2: syndrome {:#x}, pc {:#x}, address {:#x}",
        ESR_EL2.get(),
        ELR_EL2.get(),
        FAR_EL2.get()
    )
}
