//! An unmodified guest's exits.

use crate::Observer;
use tabique_abi::Word;
use tabique_abi::call::NOT_SUPPORTED;
use tabique_abi::ending::{Cause, Ending};

use super::guest::Unmodified;
use super::{aborts, registers};
use crate::exits::Exit;
use crate::{Processor, Task, Turn, stopped};
use tabique_arch::context::{Context, Frame};
use tabique_arch::devices::gic::Intid;
use tabique_arch::devices::timer::{self, Ticks};
use tabique_arch::features::Optional;
use tabique_arch::inject;
use tabique_arch::syndrome::Trap;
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

impl<O: Observer> Processor<O> {
    /// Gives the task its devices, if it can run.
    pub(crate) fn enter_unmodified(&mut self) -> Turn {
        let is_first = self.task.index() == 0;
        let Task { unmodified: Some(guest), memory, .. } = &mut *self.task else {
            return Turn::Continues;
        };
        guest.gic = self.gic;
        match is_first {
            false => Turn::Sleeps(Ticks::MAX),
            true if guest.enter::<O>(memory) => Turn::Continues,
            true => Turn::Over,
        }
    }

    /// Takes them off the processor, after each [`Self::enter_unmodified`] that let it run.
    pub(crate) fn leave_unmodified(&mut self) {
        if let Some(guest) = &mut self.task.unmodified {
            guest.catch_up();
            guest.leave();
        }
    }

    /// The first stage of an interrupt, which is acknowledged and still active. If this gives
    /// [`Exit::Interrupt`], the second stage deactivates it.
    #[inline(always)]
    pub(crate) fn on_unmodified_interrupt(&mut self, _: Intid) -> Exit {
        Exit::Interrupt
    }

    /// The second stage of an interrupt that leaves the task its turn.
    pub(crate) fn refresh_unmodified(&mut self) -> Turn {
        if let Some(guest) = &mut self.task.unmodified {
            guest.catch_up();
            guest.resume(true);
        }
        Turn::Continues
    }

    pub(crate) fn on_unmodified_trap(&mut self, trap: Trap, syndrome: u64) -> Turn {
        let (frame, optional) = (&mut self.frame, self.system.platform.optional);
        let Task { unmodified: Some(guest), context, .. } = &mut *self.task else {
            return Turn::Continues;
        };
        let now = guest.catch_up();
        match on_trap::<O>(guest, context, frame, optional, trap, syndrome) {
            Next::Wait(_) if guest.cpu_interface.list.would_wake(&guest.board.interrupts) => {
                guest.resume(true)
            }
            Next::Wait(limit) => {
                return Turn::Sleeps(limit.min(guest.board.timers.next_event(now)));
            }
            Next::Retry => guest.resume(false),
            Next::Reset => {
                guest.leave();
                guest.reset::<O>(context, frame);
                return Turn::Over;
            }
            Next::Turn(Turn::Continues) if guest.sweep.is_some() => return Turn::Over,
            Next::Turn(Turn::Continues) => guest.resume(true),
            Next::Turn(turn) => return turn,
        }
        Turn::Continues
    }
}

fn on_trap<O: Observer>(
    guest: &mut Unmodified,
    context: &mut Context,
    frame: &mut Frame,
    optional: Optional,
    trap: Trap,
    syndrome: u64,
) -> Next {
    match trap {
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
        _ => inject::undefined(optional),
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
