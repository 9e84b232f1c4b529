//! The PL011, as firmware left it configured.

use tabique_abi::Ma;
use tock_registers::interfaces::{ReadWriteable, Readable, Writeable};
use tock_registers::registers::{ReadOnly, ReadWrite};
use tock_registers::{register_bitfields, register_structs};

register_bitfields![u32,
    Flags [RECEIVE_EMPTY OFFSET(4) NUMBITS(1) [], TRANSMIT_FULL OFFSET(5) NUMBITS(1) [], BUSY OFFSET(3) NUMBITS(1) []],
    Control [ENABLE OFFSET(0) NUMBITS(1) [], TRANSMIT OFFSET(8) NUMBITS(1) [], RECEIVE OFFSET(9) NUMBITS(1) []],
    Interrupts [RECEIVE OFFSET(4) NUMBITS(1) [], RECEIVE_TIMEOUT OFFSET(6) NUMBITS(1) []],
];

register_structs! {
    Registers {
        (0x00 => data: ReadWrite<u32>),
        (0x04 => _unused),
        (0x18 => flags: ReadOnly<u32, Flags::Register>),
        (0x1c => _line_settings),
        (0x30 => control: ReadWrite<u32, Control::Register>),
        (0x34 => _fifo_levels),
        (0x38 => interrupt_mask: ReadWrite<u32, Interrupts::Register>),
        (0x3c => @END),
    }
}

#[derive(Clone, Copy)]
pub struct Uart(Ma);

impl Uart {
    /// # Safety
    /// A PL011 is at `base`, mapped as device memory whenever the MMU is on.
    pub unsafe fn new(base: Ma) -> Self {
        let uart = Self(base);
        uart.registers()
            .control
            .modify(Control::ENABLE::SET + Control::TRANSMIT::SET + Control::RECEIVE::SET);
        uart
    }

    fn registers(self) -> &'static Registers {
        // SAFETY: the promise made to `new`.
        unsafe { &*(self.0.0 as *const Registers) }
    }

    pub fn write(self, bytes: &[u8]) {
        for byte in bytes {
            while self.registers().flags.is_set(Flags::TRANSMIT_FULL) {}
            self.registers().data.set((*byte).into());
        }
    }

    /// Waits until all that was written has left.
    pub fn drain(self) {
        while self.registers().flags.is_set(Flags::BUSY) {}
    }

    pub fn read(self) -> Option<u8> {
        let registers = self.registers();
        (!registers.flags.is_set(Flags::RECEIVE_EMPTY)).then(|| registers.data.get() as u8)
    }

    /// Raises the UART's interrupt for as long as there is input to read.
    pub fn interrupt_on_input(self, enabled: bool) {
        let bit = u32::from(enabled);
        self.registers()
            .interrupt_mask
            .write(Interrupts::RECEIVE.val(bit) + Interrupts::RECEIVE_TIMEOUT.val(bit));
    }
}

impl core::fmt::Write for Uart {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        self.write(text.as_bytes());
        Ok(())
    }
}
