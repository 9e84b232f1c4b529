//! An unmodified guest's exits.

use crate::Observer;
use aarch64_cpu::registers::{ESR_EL2, Readable};
use tabique_abi::Word;
use tabique_abi::call::NOT_SUPPORTED;
use tabique_abi::ending::{Cause, Ending};

use super::{Unmodified, aborts, registers};
use crate::guests::{Guest, System, Turn, stopped};
use tabique_arch::context::{Context, Frame};
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::features::Optional;
use tabique_arch::inject;
use tabique_arch::syndrome::{self, Trap};
use tabique_board::psci::{self, Answer};

/// A loop may read the UART's status in several places. This many reads are whole turns of it.
const ROUND: u32 = 12;
/// A guest whose registers are the same after each round, for this long, is waiting for a key.
const IDLE_POLLS: u32 = 256 * ROUND;
/// It then sleeps after each round for this long, or until input comes.
const NAP_MICROS: u64 = 20_000;

/// What a guest does after a trap.
enum Next {
    Turn(Turn),
    /// It waits for an interrupt or for input, but no longer than until this time.
    Wait(Ticks),
    /// It repeats its access to the CPU interface, which is up to date now and no longer trapped.
    Retry,
    Reset,
}

/// Handles the active guest's trap; or, given `interrupted`, follows up the interrupt that decided so.
#[cold]
pub fn on_exit<O: Observer>(
    system: &mut System,
    frame: &mut Frame,
    interrupted: Option<Turn>,
) -> Turn {
    let optional = system.machine.optional;
    let Guest { unmodified: Some(guest), context, .. } = system.active_guest() else {
        return interrupted.unwrap_or(Turn::Continues);
    };
    let now = guest.catch_up();
    let next =
        interrupted.map_or_else(|| on_trap::<O>(guest, context, frame, optional), Next::Turn);
    let turn = match next {
        Next::Turn(turn) => turn,
        Next::Wait(_) if guest.cpu_interface.list.would_wake(&guest.board.interrupts) => {
            Turn::Continues
        }
        Next::Wait(limit) => {
            guest.leave();
            let deadline = limit.min(guest.board.timers.next_event(now));
            guest.wakes_at = Some(deadline);
            system.set_alarm(deadline);
            return Turn::Parked;
        }
        Next::Retry => {
            guest.resume(false);
            return Turn::Continues;
        }
        Next::Reset => {
            guest.leave();
            guest.reset::<O>(context, frame);
            return Turn::Over;
        }
    };
    match turn {
        Turn::Continues if guest.sweep.is_none() => guest.resume(true),
        Turn::Last(_) => {}
        _ => {
            guest.leave();
            return Turn::Over;
        }
    }
    turn
}

fn on_trap<O: Observer>(
    guest: &mut Unmodified,
    context: &mut Context,
    frame: &mut Frame,
    optional: Optional,
) -> Next {
    let syndrome = ESR_EL2.get();
    match syndrome::decode(syndrome) {
        Trap::Wfi => {
            inject::skip_instruction();
            return Next::Wait(Ticks::MAX);
        }
        Trap::Hvc => return firmware_call(syndrome, frame),
        Trap::Smc => {
            inject::skip_instruction();
            return firmware_call(syndrome, frame);
        }
        Trap::Register(access) if registers::belongs_to_a_group(access.register) => {
            return Next::Retry;
        }
        Trap::Register(access) if registers::emulate(guest, context, access, frame) => {
            inject::skip_instruction()
        }
        Trap::Abort(abort) => {
            let had_input = !guest.board.uart.input.is_empty();
            if aborts::emulate::<O>(&mut guest.board, abort, syndrome, frame).is_some() {
                inject::skip_instruction();
                return after_device_access(guest, had_input, frame);
            }
            inject::external_abort(syndrome, optional);
            if inject::is_in_exception_loop() {
                return stop(Cause::ExceptionLoop);
            }
        }
        Trap::HardwareError => return stop(Cause::HardwareError(Word(syndrome))),
        Trap::Register(_) | Trap::Other => inject::undefined(optional),
    }
    Next::Turn(Turn::Continues)
}

fn stop(cause: Cause) -> Next {
    Next::Turn(Turn::Last(stopped(cause)))
}

fn firmware_call(syndrome: u64, frame: &mut Frame) -> Next {
    let immediate = syndrome as u16;
    let (result, next) = match psci::call(frame.x[0] as u32, frame.x[1]) {
        _ if immediate != 0 => (NOT_SUPPORTED, Next::Turn(Turn::Continues)),
        Answer::Value(value) => (value as u64, Next::Turn(Turn::Continues)),
        Answer::Suspend => (0, Next::Wait(Ticks::MAX)),
        Answer::Off => (0, Next::Turn(Turn::Last(Ending::Exited(0)))),
        Answer::Reset => (0, Next::Reset),
    };
    frame.x[0] = result;
    next
}

fn after_device_access(guest: &mut Unmodified, had_input: bool, frame: &Frame) -> Next {
    if guest.board.uart.output_is_due() {
        guest.send_output();
    }
    let uart = &guest.board.uart;
    if had_input && uart.input.is_empty() {
        guest.ask_for_input();
    }
    let is_waiting = uart.is_polled() && !had_input;
    guest.polls = if is_waiting { guest.polls.wrapping_add(1) } else { 0 };
    if is_waiting && guest.polls.is_multiple_of(ROUND) {
        let digest = frame.x.iter().fold(0u64, |digest, x| digest.rotate_left(7).wrapping_add(*x));
        if digest != core::mem::replace(&mut guest.polled_with, digest) {
            guest.polls = 0;
        }
        if guest.polls >= IDLE_POLLS {
            return Next::Wait(timer::now() + timer::from_micros(NAP_MICROS));
        }
    }
    Next::Turn(Turn::Continues)
}
