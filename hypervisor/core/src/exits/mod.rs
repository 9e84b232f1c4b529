//! Every exception from a guest comes here, and every return to one leaves from here.

pub mod registers;

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{ELR_EL2, ESR_EL2, FAR_EL2, HPFAR_EL2, Readable, VBAR_EL2, Writeable};
use tabique_abi::ending::{Access, Cause, Ending};
use tabique_abi::{PAGE_SIZE, Pa, Va, Word, call};
use tabique_arch::devices::{gic, timer};
use tabique_arch::syndrome::{self, Abort, Trap};
use tabique_arch::translate::Translator;
use tabique_arch::{image, inject};
use tabique_board::access::Transfer;

use crate::{Life, Observer, Processor, Turn, calls, stopped};

/// Assembles the exception vectors, for the [`Observer`] that the image chooses.
#[macro_export]
macro_rules! vectors {
    ($O:ty) => {
        core::arch::global_asm!(
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/../core/src/exits/vectors.s")),
            AUDITED = const <$O as $crate::Observer>::SEES_EVERY_EXIT as u8,
            SERROR = const $crate::exits::Exit::SError as u32,
            START = const $crate::exits::Exit::Start as u32,
            on_synchronous = sym $crate::exits::on_synchronous::<$O>,
            on_interrupt = sym $crate::exits::on_interrupt::<$O>,
            on_exit = sym $crate::exits::on_exit::<$O>,
            on_own_fault = sym $crate::exits::on_own_fault,
        );
    };
}

/// What the first stage of an exit leaves for the second.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum Exit {
    /// Nothing: the call or the interrupt is answered.
    Answered = 0,
    Yield,
    /// The guest's slice ended in the middle of a call.
    Unfinished,
    /// `exit`, with the status in `x1`.
    Quit,
    /// A paravirtual guest's call of PSCI.
    Firmware,
    NextStep,
    ReportException,
    /// A synchronous exception that is no paravirtual call.
    Trap,
    Interrupt,
    SError,
    /// No guest has run on this processor yet.
    Start,
}

pub fn install_vectors() {
    VBAR_EL2.set(image::code().start.0);
    barrier::isb(barrier::SY);
}

impl<O: Observer> Processor<O> {
    /// Runs guests, for ever. The record stays where it is, and the stack goes on below it.
    pub fn run(mut self) -> ! {
        // SAFETY: nothing below the record is used again, since this never returns.
        unsafe { core::arch::asm!("b start_guests", in("x0") &raw mut self, options(noreturn)) }
    }
}

/// The first stage. Only `x0` to `x18` are in the frame, and the same task goes on.
pub extern "C" fn on_synchronous<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    // One comparison finds a call, and turns unmodified guests away too.
    if ESR_EL2.get() == cpu.call_syndrome { calls::dispatch(cpu) } else { Exit::Trap }
}

/// The first stage of an interrupt. A guest's own timer needs no more.
pub extern "C" fn on_interrupt<O: Observer>(cpu: &mut Processor<O>) -> Exit {
    let Some(intid) = gic::acknowledge() else { return Exit::Interrupt };
    let interrupts = &cpu.system.platform.interrupts;
    if cpu.task.unmodified.is_some() {
        if cpu.forward(intid) {
            return Exit::Answered;
        }
    } else if intid == interrupts.virtual_timer {
        cpu.on_guest_timer();
        gic::deactivate(intid);
        return Exit::Answered;
    }
    if intid == interrupts.slice_timer {
        // At once, since a processor that waits for a lock sleeps until this timer rings again.
        gic::deactivate(intid);
    } else {
        cpu.interrupt = Some(intid);
    }
    Exit::Interrupt
}

/// The second stage. It leaves in the frame the task that runs next.
pub extern "C" fn on_exit<O: Observer>(exit: Exit, cpu: &mut Processor<O>) {
    if matches!(exit, Exit::Trap) && O::absorbs_trap(cpu) {
        return;
    }
    O::entered(cpu);
    let mut turn = match exit {
        Exit::Answered => Turn::Continues,
        Exit::Yield => Turn::Over,
        Exit::Unfinished => {
            inject::repeat_call();
            Turn::Over
        }
        Exit::Quit => Turn::Last(Ending::Exited(cpu.frame.x[1] as i64)),
        Exit::Firmware => cpu.firmware_call(),
        Exit::NextStep => cpu.report_step(),
        Exit::ReportException => cpu.report_exception(),
        Exit::Trap => cpu.on_trap(),
        Exit::Interrupt => cpu.after_interrupt(),
        Exit::SError => stop(Cause::HardwareError(Word(ESR_EL2.get()))),
        Exit::Start => return cpu.begin_first_turn(),
    };
    if let Some(cause) = O::handled(cpu) {
        turn = stop(cause);
    }
    cpu.schedule(&turn);
}

pub(crate) fn stop(cause: Cause) -> Turn {
    Turn::Last(stopped(cause))
}

impl<O: Observer> Processor<O> {
    #[cold]
    fn after_interrupt(&mut self) -> Turn {
        self.interrupt.take().inspect(|intid| self.answer_interrupt(*intid));
        if inject::is_in_exception_loop() {
            stop(Cause::ExceptionLoop)
        } else if timer::expired() || self.task.guest.life() != Life::Alive {
            Turn::Over
        } else if self.task.unmodified.is_some() {
            self.refresh_unmodified()
        } else {
            self.refresh_events();
            Turn::Continues
        }
    }

    /// An unmodified guest's two most common traps need no more decoding than this.
    #[inline(always)]
    fn on_trap(&mut self) -> Turn {
        let syndrome = ESR_EL2.get();
        if self.call_syndrome != syndrome::HVC_0 {
            if syndrome::is_unmapped_access(syndrome)
                && let Some(transfer) = Transfer::from_syndrome(syndrome)
            {
                return self.on_transfer(transfer, reported_address(), syndrome);
            }
            if let Some(operand) = syndrome::sgi_operand(syndrome) {
                return self.send_sgi(self.frame.get(operand), true);
            }
        }
        self.on_any_trap(syndrome)
    }

    #[inline(never)]
    fn on_any_trap(&mut self, syndrome: u64) -> Turn {
        let optional = self.system.platform.optional;
        let frame = &mut self.frame;
        match syndrome::decode(syndrome) {
            Trap::Breakpoint => return self.on_tripwire(),
            // It came here only because the tripwire takes every debug exception.
            Trap::BreakInstruction => inject::exception(syndrome, optional),
            trap if self.task.unmodified.is_some() => {
                match self.on_unmodified_trap(trap, syndrome) {
                    Some(turn) => return turn,
                    None => inject::undefined(optional),
                }
            }
            Trap::Wfi => {
                inject::skip_instruction();
                return self.wait_for_events();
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
                return stop(Cause::Stage2 {
                    access: abort.access,
                    va,
                    pa,
                    mapped: abort.permission,
                });
            }
            Trap::HardwareError => return stop(Cause::HardwareError(Word(syndrome))),
            Trap::Smc | Trap::Other => inject::undefined(optional),
        }
        Turn::Continues
    }
}

/// The address that the guest used, and the one that stage 2 refused.
pub fn fault_addresses(abort: Abort) -> (Va, Pa) {
    let va = Va(FAR_EL2.get());
    let reported = reported_address().page();
    let pa = match abort {
        Abort { access: Access::Walk, .. } => reported,
        // The architecture leaves HPFAR_EL2 unknown after a permission fault.
        Abort { permission: true, .. } => Translator::borrow().stage1(va).unwrap_or(reported),
        _ => reported_address(),
    };
    (va, pa)
}

/// The `pa` of an access that stage 2 has no entry for.
#[inline(always)]
fn reported_address() -> Pa {
    Pa(HPFAR_EL2.read(HPFAR_EL2::FIPA) * PAGE_SIZE + FAR_EL2.get() % PAGE_SIZE)
}

pub extern "C" fn on_own_fault() -> ! {
    panic!(
        "exception at EL2: syndrome {:#x}, pc {:#x}, address {:#x}",
        ESR_EL2.get(),
        ELR_EL2.get(),
        FAR_EL2.get()
    )
}
