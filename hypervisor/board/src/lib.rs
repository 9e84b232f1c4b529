//! The devices of QEMU's `virt` board that a guest has, and the bus and the wires between them.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

mod distributor;
pub mod interrupts;
pub mod list_registers;
pub mod mmio;
pub mod pl011;
pub mod psci;
mod redistributor;
#[cfg(test)]
mod tests;
pub mod timers;

use tabique_abi::Pa;
use tabique_abi::layout::virt;

use self::interrupts::Interrupts;
use self::pl011::Pl011;
use self::redistributor::Redistributor;
use self::timers::Timers;

/// An access to a 32-bit register: the bits of `value` under `mask` are written. A read has no mask.
#[derive(Clone, Copy)]
pub struct Write {
    value: u32,
    mask: u32,
}

impl Write {
    fn is_read(self) -> bool {
        self.mask == 0
    }

    /// The bits that are written as ones.
    fn ones(self) -> u32 {
        self.value & self.mask
    }

    /// Applies it to a register that has these `writable` bits, and gives the register's value.
    fn to(self, register: &mut u32, writable: u32) -> u32 {
        *register ^= (*register ^ self.value) & self.mask & writable;
        *register
    }
}

#[derive(Default)]
pub struct Board {
    pub interrupts: Interrupts,
    redistributor: Redistributor,
    pub timers: Timers,
    pub uart: Pl011,
}

impl Board {
    /// As at power-on. What was typed and not yet read is still on its way.
    pub fn reset(&mut self) {
        *self = Self { uart: self.uart.after_reset(), ..Self::default() };
    }

    /// Reads `bytes` bytes at `pa`, or writes `stored` there. `None` if no device answers.
    pub fn access(&mut self, pa: Pa, bytes: u64, stored: Option<u64>) -> Option<u64> {
        if pa.0 & (bytes - 1) != 0 {
            return None;
        }
        let shift = pa.0 % 4 * 8;
        let lanes = (u64::MAX >> (64 - 8 * bytes)) << shift;
        let (value, mask) = stored.map_or((0, 0), |value| (value << shift, lanes));
        let mut loaded = 0;
        for word in 0..bytes.div_ceil(4) {
            let write =
                Write { value: (value >> (32 * word)) as u32, mask: (mask >> (32 * word)) as u32 };
            loaded |= u64::from(self.register(pa.0 / 4 * 4 + 4 * word, write)?) << (32 * word);
        }
        Some((loaded & lanes) >> shift)
    }

    fn register(&mut self, address: u64, write: Write) -> Option<u32> {
        let within = |(start, size): (Pa, u64)| {
            Some(address.wrapping_sub(start.0)).filter(|at| *at < size).map(|at| at as usize)
        };
        if let Some(offset) = within(virt::UART) {
            Some(self.uart.access(offset, write))
        } else if let Some(offset) = within(virt::DISTRIBUTOR) {
            Some(distributor::access(&mut self.interrupts, offset, write))
        } else if let Some(offset) = within(virt::REDISTRIBUTOR) {
            Some(self.redistributor.access(&mut self.interrupts, offset, write))
        } else {
            // Flash cannot be programmed, and is blank where no firmware is loaded.
            (address < virt::FLASH_END.0).then_some(0)
        }
    }

    /// Carries each device's interrupt output to the GIC, as it is at the time `now`.
    pub fn update_lines(&mut self, now: u64) {
        self.interrupts.set_line(virt::UART_INTERRUPT, self.uart.interrupt());
        self.interrupts.set_line(virt::VIRTUAL_TIMER_INTERRUPT, self.timers.virt.fires(now));
        self.interrupts.set_line(virt::PHYSICAL_TIMER_INTERRUPT, self.timers.physical.fires(now));
    }
}
