//! The PL011 UART (Arm DDI 0183), on a line that is infinitely fast and has flow control.
//!
//! Drivers empty the receiver when they start, so input stays on the line until the guest listens:
//! until it unmasks a receive interrupt, or polls.

use tabique_abi::stream::MAX_INPUT;

use super::Write;

const DATA: usize = 0x000;
const FLAGS: usize = 0x018;
const FIRST_SETTING: usize = 0x020;
const INTERRUPT_MASK: usize = 0x038;
const RAW_STATUS: usize = 0x03c;
const MASKED_STATUS: usize = 0x040;
const INTERRUPT_CLEAR: usize = 0x044;
const DMA_CONTROL: usize = 0x048;
const IDENTIFICATION: usize = 0xfe0;

const RECEIVE_EMPTY: u32 = 1 << 4;
const TRANSMIT_EMPTY: u32 = 1 << 7;
/// The receive interrupt, and the one for its time-out.
const RECEIVED: u32 = 1 << 4 | 1 << 6;
const TRANSMITTED: u32 = 1 << 5;

/// The reset value and the writable bits of `ILPR`, `IBRD`, `FBRD`, `LCR_H`, `CR` and `IFLS`.
/// They read back, and change nothing.
const SETTINGS: [(u16, u16); 6] =
    [(0, 0xff), (0, 0xffff), (0, 0x3f), (0, 0xff), (0x300, 0xff87), (0x12, 0x3f)];
const IDENTITY: [u8; 8] = [0x11, 0x10, 0x14, 0x00, 0x0d, 0xf0, 0x05, 0xb1];

/// This many looks at the status, beyond the one before each byte sent, mean that the guest polls.
const POLLS: u32 = 4;

/// Bytes on their way.
#[derive(Clone, Copy)]
pub struct Queue {
    bytes: [u8; MAX_INPUT],
    start: usize,
    end: usize,
}

impl Default for Queue {
    fn default() -> Self {
        Self { bytes: [0; MAX_INPUT], start: 0, end: 0 }
    }
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.start == self.end
    }

    pub fn is_full(&self) -> bool {
        self.end - self.start == MAX_INPUT
    }

    /// Adds `byte`, if there is room.
    pub fn push(&mut self, byte: u8) {
        if !self.is_full() {
            self.bytes[self.end % MAX_INPUT] = byte;
            self.end += 1;
        }
    }
}

#[derive(Default)]
pub struct Pl011 {
    pub input: Queue,
    output: Queue,
    /// How each setting differs from its reset value.
    settings: [u32; SETTINGS.len()],
    dma_control: u32,
    interrupt_mask: u32,
    /// Whether the transmit interrupt is raised.
    transmitted: u32,
    /// The receive interrupts that were cleared since the last byte came.
    dismissed: u32,
    /// Looks at the status that led to no byte sent, since the guest last set the UART up or read
    /// a whole line. What it runs for a line may discard input too.
    polls: u32,
    /// Looks at the status since anything else.
    looks: u32,
}

impl Pl011 {
    pub(super) fn after_reset(&self) -> Self {
        Self { input: self.input, ..Self::default() }
    }

    /// Whether the guest's last accesses did nothing but look for input.
    pub fn is_polled(&self) -> bool {
        self.looks >= POLLS
    }

    /// Whether the output should not wait for more.
    pub fn output_is_due(&self) -> bool {
        self.output.is_full() || self.is_polled()
    }

    pub fn take_output(&mut self) -> &[u8] {
        self.output.bytes.get(..core::mem::take(&mut self.output.end)).unwrap_or_default()
    }

    fn has_received(&self) -> bool {
        !self.input.is_empty() && (self.interrupt_mask & RECEIVED != 0 || self.polls >= POLLS)
    }

    fn raw_status(&self) -> u32 {
        self.transmitted | if self.has_received() { RECEIVED & !self.dismissed } else { 0 }
    }

    pub(super) fn interrupt(&self) -> bool {
        self.raw_status() & self.interrupt_mask != 0
    }

    fn receive(&mut self) -> u8 {
        if self.input.is_empty() {
            return 0;
        }
        let byte = self.input.bytes[self.input.start % MAX_INPUT];
        self.input.start += 1;
        self.dismissed = 0;
        if matches!(byte, b'\r' | b'\n') {
            self.polls = 0;
        }
        byte
    }

    pub(super) fn access(&mut self, offset: usize, write: Write) -> u32 {
        let looks = core::mem::take(&mut self.looks);
        if offset != DATA && !write.is_read() {
            self.polls = 0;
        }
        match offset {
            DATA if write.is_read() => self.receive().into(),
            DATA => {
                self.output.push(write.value as u8);
                self.transmitted = TRANSMITTED;
                0
            }
            FLAGS | RAW_STATUS => {
                self.looks = looks.saturating_add(1);
                self.polls = self.polls.saturating_add(looks.min(1));
                match offset {
                    RAW_STATUS => self.raw_status(),
                    _ if self.has_received() => TRANSMIT_EMPTY,
                    _ => TRANSMIT_EMPTY | RECEIVE_EMPTY,
                }
            }
            FIRST_SETTING..INTERRUPT_MASK => {
                let index = (offset - FIRST_SETTING) / 4;
                let (reset, writable) = SETTINGS[index];
                let change = Write { value: write.value ^ u32::from(reset), ..write };
                change.to(&mut self.settings[index], writable.into()) ^ u32::from(reset)
            }
            INTERRUPT_MASK => write.to(&mut self.interrupt_mask, 0x7ff),
            MASKED_STATUS => self.raw_status() & self.interrupt_mask,
            INTERRUPT_CLEAR => {
                self.dismissed |= write.ones() & self.raw_status();
                self.transmitted &= !write.ones();
                0
            }
            DMA_CONTROL => write.to(&mut self.dma_control, 0b111),
            IDENTIFICATION.. => IDENTITY[offset / 4 % 8].into(),
            _ => 0,
        }
    }
}
