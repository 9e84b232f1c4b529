//! Running other code, at EL0 or EL1, until its next exception.

use core::arch::global_asm;
use core::mem::offset_of;

use aarch64_cpu::registers::SPSR_EL1::{A, C, D, F, I, M, N, V, Z};
use tabique_abi::call::{EXCEPTION_WORDS, REPORT_EXCEPTION};

use crate::{Exception, Va, crash};

global_asm!(
    include_str!("vectors.s"),
    unexpected = sym crash::unexpected,
    report = const REPORT_EXCEPTION,
    report_words = const EXCEPTION_WORDS,
    sp = const offset_of!(Context, sp),
    pc = const offset_of!(Context, pc),
);

unsafe extern "C" {
    /// Returns whether it was an interrupt that ended the run.
    fn tabique_run(context: &mut Context) -> bool;
}

/// Why a thread that can be preempted came back to the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// It made a system call, or faulted.
    Exception(Exception),
    /// The IRQ is raised. [`watch`](crate::events::watch) says why, and lowers it.
    Interrupt,
}

/// The registers of a thread. FP/SIMD registers are not part of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Context {
    /// `x0` to `x30`.
    pub x: [u64; 31],
    /// The stack pointer.
    pub sp: u64,
    /// Where it goes on: at an instruction that faulted, or after an `svc`.
    pub pc: Va,
    /// `PSTATE`, as `SPSR_EL1` holds it.
    pub pstate: u64,
}

impl Context {
    /// A thread that starts at `pc`, with every register zero.
    pub fn new(pc: Va) -> Self {
        Self { pc, ..Self::default() }
    }

    /// Runs it at EL0, in the current address space, until a system call or a fault.
    pub fn run_user(&mut self) -> Exception {
        self.set_mode(M::EL0t.value);
        // SAFETY: EL0 cannot reach the kernel half.
        unsafe { self.run() }
    }

    /// Like [`Self::run_user`], but a [watched](crate::events::watch) event ends the run too.
    pub fn run_preemptible(&mut self) -> Trap {
        self.set_mode(M::EL0t.value);
        self.pstate &= !I::Masked.value;
        // SAFETY: EL0 cannot reach the kernel half.
        unsafe { self.run_to_trap() }
    }

    /// Runs it at EL1 until an exception: the way to try an instruction. End the code with `brk`.
    ///
    /// # Safety
    ///
    /// The code has the kernel's powers. It must leave its memory, `SP_EL1`, `SPSel`, `VBAR_EL1`
    /// and its translation as they were.
    pub unsafe fn run_kernel(&mut self) -> Exception {
        self.set_mode(M::EL1t.value);
        // SAFETY: the mode uses SP_EL0, and the caller vouches for the code.
        unsafe { self.run() }
    }

    /// Runs it with `pstate` as it is.
    ///
    /// # Safety
    ///
    /// As for [`Self::run_kernel`], and `pstate` must be a mode of EL0, or EL1t.
    ///
    /// # Panics
    ///
    /// If an interrupt comes.
    pub unsafe fn run(&mut self) -> Exception {
        // SAFETY: the caller vouches for the code and the mode.
        match unsafe { self.run_to_trap() } {
            Trap::Exception(exception) => exception,
            Trap::Interrupt => panic!("an interrupt came at pc {}", self.pc),
        }
    }

    /// Like [`Self::run`], for a `pstate` that lets interrupts in.
    ///
    /// # Safety
    ///
    /// As for [`Self::run`].
    #[inline]
    pub unsafe fn run_to_trap(&mut self) -> Trap {
        // SAFETY: the vectors come back here from those modes, with the callee-saved registers.
        let is_interrupt = unsafe { tabique_run(self) };
        if is_interrupt { Trap::Interrupt } else { Trap::Exception(Exception::last()) }
    }

    fn set_mode(&mut self, mode: u64) {
        let flags = (N::SET + Z::SET + C::SET + V::SET).value;
        let masks = (D::Masked + A::Masked + I::Masked + F::Masked).value;
        self.pstate = self.pstate & flags | masks | mode;
    }
}
