//! The devices of QEMU's `virt` board that a guest has, and the bus and the wires between them.
//!
//! This is logic alone. It reaches memory, the time and the console through a [`Host`].

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

pub mod access;
mod flash;
pub mod gic;
pub mod pl011;
mod pl031;
pub mod psci;
mod register;
#[cfg(test)]
mod tests;
mod virtio;

use tabique_abi::Pa;
use tabique_abi::layout::virt;

use self::flash::Flash;
use self::gic::Gic;
use self::pl011::Pl011;
use self::pl031::Pl031;
use self::psci::Power;
use self::register::Write;
use self::virtio::Virtio;

/// What sets one guest's board apart from another's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Design {
    /// From 1 to 8.
    pub cpus: u8,
    pub gic_v2: bool,
    /// The size of its disk in bytes, if it has one.
    pub disk: Option<u64>,
    pub modern_virtio: bool,
    /// A bit for each flash bank that holds firmware. Such a bank is read-only memory.
    pub firmware_banks: u8,
    /// The seconds from 1970 to the [`Host`]'s time 0.
    pub date: u32,
}

/// Bytes that a device can reach.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// The guest's RAM, by `pa`. The guest chooses these addresses, so they may lead nowhere.
    Ram,
    Disk,
    /// [`virt::PROGRAMMABLE_FLASH`] bytes, which are written before they are read.
    Flash,
}

/// What a board needs of the machine that it runs on.
pub trait Host {
    /// The time, in milliseconds.
    fn now(&self) -> u64;

    /// Fills `bytes` from `at`. `None` if some of them are not in `space`.
    ///
    /// The guest's processors see reads and writes in the order they are made, and see an aligned
    /// pair of bytes change as one.
    fn read(&mut self, space: Space, at: u64, bytes: &mut [u8]) -> Option<()>;

    /// The same for a write.
    fn write(&mut self, space: Space, at: u64, bytes: &[u8]) -> Option<()>;

    /// Takes the UART's output.
    fn transmit(&mut self, bytes: &[u8]);

    /// Learns that the UART wants input: the guest has begun to use it, or has read all that it had.
    fn input_taken(&mut self);
}

/// Why an access was not done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// No device answers there, or none answers such an access.
    Unanswered,
    /// It takes longer than one exit may. The guest must make it again.
    Unfinished,
}

#[derive(Default)]
pub struct Board {
    pub gic: Gic,
    pub power: Power,
    pub uart: Pl011,
    clock: Pl031,
    flash: Flash,
    virtio: Virtio,
    design: Design,
}

/// How far into the `count` frames that start with `first` the `address` is.
#[inline(always)]
fn within((first, size): (Pa, u64), count: u64, address: u64) -> Option<usize> {
    Some(address.wrapping_sub(first.0)).filter(|at| *at < size * count).map(|at| at as usize)
}

impl Board {
    /// Makes a new board, as [`Default`] gives it, one of this `design`.
    pub fn build(&mut self, design: Design) {
        self.design = design;
        self.clock.set(design.date);
        self.reset();
    }

    /// As at power-on. The date, the flash's contents and the input on its way stay as they are.
    pub fn reset(&mut self) {
        self.gic.reset(self.design.cpus, self.design.gic_v2);
        self.power = Power::new(self.design.cpus);
        self.uart.reset();
        self.clock.reset();
        self.flash.reset();
        self.virtio = Virtio::default();
    }

    /// Whether an access to `pa` may depend on the state that the processor making it holds in
    /// hardware, which must then be [taken back](Gic::take_back) first.
    #[inline(always)]
    pub fn involves_processor(&self, pa: Pa) -> bool {
        let first = if self.design.gic_v2 { virt::DISTRIBUTOR } else { virt::REDISTRIBUTOR };
        (first.0..virt::UART.0).contains(&pa)
    }

    /// The register at `pa`, if it is one that any processor can read, at any time, to no effect.
    #[inline(always)]
    pub fn peek(&mut self, pa: Pa) -> Option<u32> {
        let offset = within(virt::DISTRIBUTOR, 1, pa.0).filter(|it| it.is_multiple_of(4))?;
        (!self.design.gic_v2).then(|| self.gic.distributor(0, offset, Write::NONE))
    }

    /// The processor `cpu` reads `bytes` bytes at `pa`, which are 1, 2, 4 or 8, or writes `stored`.
    ///
    /// Every register has 32 bits, so an access may be to part of one, or to several.
    pub fn access(
        &mut self,
        cpu: usize,
        Pa(address): Pa,
        bytes: u64,
        stored: Option<u64>,
        host: &mut dyn Host,
    ) -> Result<u64, Refusal> {
        if bytes <= 4 && address.is_multiple_of(4) {
            let mask = u32::MAX >> (32 - 8 * bytes);
            let write = stored.map_or(Write::NONE, |value| Write { value: value as u32, mask });
            return self.register(cpu, address, write, host).map(|value| (value & mask).into());
        }
        if address & (bytes - 1) != 0 && address >= virt::FLASH_END.0 {
            return Err(Refusal::Unanswered);
        }
        let (mut done, mut loaded) = (0, 0);
        while done < bytes {
            let (word, lane) = ((address + done) & !3, (address + done) % 4);
            let count = (bytes - done).min(4 - lane);
            let mask = u32::MAX >> (32 - 8 * count) << (8 * lane);
            let write = stored.map_or(Write::NONE, |value| Write {
                value: ((value >> (8 * done)) as u32) << (8 * lane),
                mask,
            });
            let value = self.register(cpu, word, write, host)? & mask;
            loaded |= u64::from(value >> (8 * lane)) << (8 * done);
            done += count;
        }
        Ok(loaded)
    }

    fn register(
        &mut self,
        cpu: usize,
        address: u64,
        write: Write,
        host: &mut dyn Host,
    ) -> Result<u32, Refusal> {
        let Design { cpus, gic_v2, .. } = self.design;
        let redistributors = if gic_v2 { 0 } else { cpus.into() };
        if let Some(offset) = within(virt::UART, 1, address) {
            let value = self.uart.access(cpu, offset, write, host);
            self.gic.set_line(virt::UART_INTERRUPT, self.uart.interrupt());
            Ok(value)
        } else if let Some(offset) = within(virt::DISTRIBUTOR, 1, address) {
            Ok(self.gic.distributor(cpu, offset, write))
        } else if let Some(offset) = within(virt::CPU_INTERFACE, gic_v2.into(), address) {
            Ok(self.gic.mapped_interface(cpu, offset, write))
        } else if let Some(offset) = within(virt::REDISTRIBUTOR, redistributors, address) {
            self.gic.redistributor(cpu, offset, write)
        } else if let Some(offset) = within(virt::VIRTIO, virt::VIRTIO_SLOTS.into(), address) {
            let value = self.virtio.access(&self.design, offset, write, host);
            self.gic.set_line(virt::VIRTIO_INTERRUPT, self.virtio.interrupt());
            value
        } else if let Some(offset) = within(virt::CLOCK, 1, address) {
            let value = self.clock.access(offset, write, host.now());
            self.tick(host.now());
            Ok(value)
        } else if address < virt::FLASH_END.0 {
            Ok(self.flash.access(self.design.firmware_banks, address, write, host))
        } else {
            Err(Refusal::Unanswered)
        }
    }

    /// Lets time pass, up to `now` milliseconds, and carries the outputs that it changes to the GIC.
    pub fn tick(&mut self, now: u64) {
        self.gic.set_line(virt::UART_INTERRUPT, self.uart.interrupt());
        self.gic.set_line(virt::CLOCK_INTERRUPT, self.clock.interrupt(now));
    }

    /// When the clock's alarm next needs a [`tick`](Self::tick), in milliseconds.
    pub fn alarm(&self) -> Option<u64> {
        self.clock.alarm()
    }
}
