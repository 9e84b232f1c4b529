//! A virtual processor's breakpoints, watchpoints and single-stepping.
//!
//! Every access traps, and goes to a copy and to the real register. A guest that never sets one adds
//! nothing to a switch, and no guest reads the real ones.

use tabique_arch::syndrome::Register;
use tabique_arch::{debug, read_register, write_register};

pub(super) struct Debug {
    registers: [u64; debug::REGISTERS],
    /// The OS lock, which silences them all.
    is_locked: bool,
    /// Whether the real registers have these values while it runs.
    is_in_use: bool,
}

impl Debug {
    /// As at power-on.
    pub fn new() -> Self {
        Self { registers: [0; debug::REGISTERS], is_locked: true, is_in_use: false }
    }

    pub fn attach(&self) {
        if self.is_in_use {
            debug::load(&self.registers);
            write_register!("oslar_el1", self.is_locked.into());
        }
    }

    pub fn detach(&self) {
        if self.is_in_use {
            debug::clear();
        }
    }

    fn start_using(&mut self) {
        if !core::mem::replace(&mut self.is_in_use, true) {
            self.attach();
        }
    }

    /// Reads `register`, or writes `stored` to it. `None` if the processor lacks it.
    pub fn access(&mut self, register: Register, stored: Option<u64>) -> Option<u64> {
        /// `MDSCR_EL1.SS`, `KDE` and `MDE`, and then `TDCC`.
        const ENABLES: u64 = 1 | 1 << 13 | 1 << 15;
        const WRITABLE: u64 = ENABLES | 1 << 12;
        /// `OSLSR_EL1.OSLM`.
        const HAS_LOCK: u64 = 1 << 3;
        let Register { op1, crn, crm, op2, .. } = register;
        Some(match ((op1, crn, crm, op2), stored) {
            ((0, 0, _, 4..), _) => {
                let place = Some(usize::from(crm * 4 + op2 - 4)).filter(|it| debug::exists(*it))?;
                if let Some(value) = stored.filter(|value| *value != self.registers[place]) {
                    self.start_using();
                    self.registers[place] = value;
                    debug::write(place, value);
                }
                self.registers[place]
            }
            // MDSCR_EL1 is switched with the context.
            ((0, 0, 2, 2), None) => read_register!("mdscr_el1"),
            ((0, 0, 2, 2), Some(value)) => {
                if value & ENABLES != 0 {
                    self.start_using();
                }
                write_register!("mdscr_el1", value & WRITABLE);
                0
            }
            // OSLAR_EL1 and OSLSR_EL1.
            ((0, 1, 0, 4), Some(value)) => {
                self.is_locked = value & 1 != 0;
                self.attach();
                0
            }
            ((0, 1, 1, 4), None) => HAS_LOCK | u64::from(self.is_locked) << 1,
            // The channel to an external debugger, and trace.
            _ => 0,
        })
    }
}
