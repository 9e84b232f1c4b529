//! An unmodified guest's exits.

use aarch64_cpu::registers::{Readable, SCTLR_EL1};
use tabique_abi::Word;
use tabique_abi::call::NOT_SUPPORTED;
use tabique_abi::ending::{Cause, Ending};
use tabique_arch::devices::gic::Intid;
use tabique_arch::devices::timer::Ticks;
use tabique_arch::inject;
use tabique_arch::syndrome::{self, Trap};
use tabique_board::psci::{Answer, Outcome};

use super::records::Start;
use crate::exits::stop;
use crate::{Observer, Processor, Turn};

impl<O: Observer> Processor<O> {
    /// Passes on an active interrupt, if it is one of the guest's timers. The guest deactivates it.
    #[inline(always)]
    pub(crate) fn forward(&mut self, intid: Intid) -> bool {
        self.task.vcpu().wiring.forward(intid)
    }

    /// Any trap but the most common two. `None` if the guest lacks what it used.
    #[inline(always)]
    pub(crate) fn on_unmodified_trap(&mut self, trap: Trap, syndrome: u64) -> Option<Turn> {
        match trap {
            Trap::Wfi => {
                inject::skip_instruction();
                // Any other wait may end at once, and lets a virtual processor run that holds a lock.
                Some(if syndrome::is_wfi(syndrome) { self.wait() } else { Turn::Over })
            }
            Trap::Hvc => Some(self.call_firmware(syndrome)),
            Trap::Smc => {
                inject::skip_instruction();
                Some(self.call_firmware(syndrome))
            }
            Trap::Register(access) => self.on_register(access),
            Trap::Abort(abort) => Some(self.on_abort(abort, syndrome)),
            Trap::HardwareError => Some(stop(Cause::HardwareError(Word(syndrome)))),
            _ => None,
        }
    }

    fn wait(&mut self) -> Turn {
        self.task.vcpu().is_waiting = true;
        self.refresh_unmodified()
    }

    #[inline(never)]
    fn call_firmware(&mut self, syndrome: u64) -> Turn {
        // SMCCC reserves every other immediate.
        if syndrome as u16 != 0 {
            self.frame.x[0] = NOT_SUPPORTED;
            return Turn::Continues;
        }
        let (machine, index) = (self.task.vcpu().machine, self.task.index().into());
        let [function, first, second, third, ..] = self.frame.x;
        let mut state = machine.state.lock();
        self.frame.x[0] = 0;
        match state.board.power.call(index, function as u32, [first, second, third]) {
            Outcome::Answer(Answer::Value(value)) => self.frame.x[0] = value as u64,
            Outcome::Answer(Answer::Suspend) => {
                drop(state);
                return self.wait();
            }
            Outcome::Answer(Answer::Off) => return Turn::Last(Ending::Exited(0)),
            Outcome::Answer(Answer::Reset) => {
                state.is_resetting = true;
                self.wake_processors(state.entered);
                return Turn::Over;
            }
            Outcome::Start { cpu, entry, context } => {
                let inherited = Some(SCTLR_EL1.get() & SCTLR_EL1::EE::BigEndian.value);
                state.starts[cpu % 8] = Some(Start { pc: entry, x0: context, inherited });
                self.wake_processors(1 << cpu);
            }
            Outcome::Stop => {
                self.catch_up(&mut state);
                state.board.gic.power_down(index);
                return Turn::Sleeps(Ticks::MAX);
            }
        }
        Turn::Continues
    }
}
