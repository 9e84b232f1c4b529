//! The PL011 UART (Arm DDI 0183), on a line that is infinitely fast and has flow control.
//!
//! Input that is all there from the start would be lost: drivers empty the receiver when they set it
//! up, and a shell may discard keys while it runs a command. So the line waits as a typist would.
//! After a set-up, and after the end of a line, it sends nothing until the output has paused. A
//! guest that has unmasked a receive interrupt is ready, and is never kept waiting.
//!
//! The line waits for one virtual processor: the one that did the set-up or read the line. Another
//! may sleep or compute while that one is still about to empty the receiver.

use tabique_abi::stream::MAX_INPUT;

use crate::Host;
use crate::register::{Write, identification};

const DATA: usize = 0x000;
const FLAGS: usize = 0x018;
const FIRST_SETTING: usize = 0x020;
const LINE_CONTROL: usize = 0x02c;
const INTERRUPT_MASK: usize = 0x038;
const RAW_STATUS: usize = 0x03c;
const MASKED_STATUS: usize = 0x040;
const INTERRUPT_CLEAR: usize = 0x044;
const DMA_CONTROL: usize = 0x048;
const IDENTIFICATION: usize = 0xfe0;

const RECEIVE_EMPTY: u32 = 1 << 4;
const RECEIVE_FULL: u32 = 1 << 6;
const TRANSMIT_EMPTY: u32 = 1 << 7;
const FIFO_ENABLED: u32 = 1 << 4;
const FIFO_DEPTH: usize = 16;
/// The interrupts.
const RECEIVED: u32 = 1 << 4;
const TRANSMITTED: u32 = 1 << 5;
const TIMED_OUT: u32 = 1 << 6;

/// The reset value and the writable bits of `ILPR`, `IBRD`, `FBRD`, `LCR_H`, `CR` and `IFLS`.
const SETTINGS: [(u16, u16); 6] =
    [(0, 0xff), (0, 0xffff), (0, 0x3f), (0, 0xff), (0x300, 0xff87), (0x12, 0x3f)];
const IDENTITY: u32 = 0x0014_1011;

/// The typist's time passes in beats of at least this many milliseconds. However long the guest
/// is kept off the processor, that is one beat.
const BEAT: u64 = 5;
/// This many beats without output are a pause.
const PAUSE: u8 = 4;
/// The typist waits no longer than this for one.
const PATIENCE: u8 = 50;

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
    fn len(&self) -> usize {
        self.end - self.start
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn is_full(&self) -> bool {
        self.len() == MAX_INPUT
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
    /// The receive interrupts that were cleared since the last byte was read, and those that were
    /// cleared twice. A clear that follows a read is meant for the byte that was read, so only the
    /// second one dismisses the next byte's interrupt.
    cleared: u32,
    dismissed: u32,
    /// The line sends, and does not wait.
    sending: bool,
    /// The virtual processor that it waits for.
    awaited: usize,
    /// While it waits: the beats since it began to, and since the last output or set-up.
    waited: u8,
    quiet: u8,
    last_beat: u64,
    /// How often the guest has found no input, since it last sent or received a byte.
    looks: u32,
    is_used: bool,
}

impl Pl011 {
    pub(crate) fn reset(&mut self) {
        *self = Self { input: self.input, ..Self::default() };
    }

    /// How often in a row the guest has looked for input, and found none.
    pub fn vain_looks(&self) -> u32 {
        self.looks
    }

    /// Gives `host` the output that has gathered.
    pub fn flush(&mut self, host: &mut dyn Host) {
        let bytes = self.output.bytes.get(..core::mem::take(&mut self.output.end));
        if let Some(bytes) = bytes.filter(|bytes| !bytes.is_empty()) {
            host.transmit(bytes);
        }
    }

    /// `cpu` waits for something to happen, so input need not wait for it. An interrupt that the
    /// guest cleared without reading comes again, as a time-out would.
    pub fn rest(&mut self, cpu: usize) {
        self.sending |= cpu == self.awaited;
        self.dismissed = 0;
    }

    /// `cpu` has run until `now`.
    pub fn has_run(&mut self, cpu: usize, now: u64) {
        if cpu == self.awaited {
            self.beat(now);
        }
    }

    fn beat(&mut self, now: u64) {
        if !self.sending && now >= self.last_beat + BEAT {
            self.last_beat = now;
            self.waited = self.waited.saturating_add(1);
            self.quiet += 1;
            self.sending = self.quiet >= PAUSE;
        }
    }

    fn wait(&mut self, cpu: usize, now: u64) {
        self.awaited = cpu;
        if core::mem::take(&mut self.sending) {
            (self.waited, self.last_beat) = (0, now);
        }
        self.quiet = 0;
    }

    /// How many bytes the receiver has.
    fn received(&self) -> usize {
        let listens = self.interrupt_mask & (RECEIVED | TIMED_OUT) != 0;
        if self.sending || listens { self.input.len() } else { 0 }
    }

    fn raw_status(&self) -> u32 {
        // QEMU raises only the receive interrupt. A driver that asks only for the time-out gets that.
        let only_time_out = self.interrupt_mask & (RECEIVED | TIMED_OUT) == TIMED_OUT;
        let raised = if only_time_out { RECEIVED | TIMED_OUT } else { RECEIVED };
        self.transmitted | if self.received() > 0 { raised & !self.dismissed } else { 0 }
    }

    pub(crate) fn interrupt(&self) -> bool {
        self.raw_status() & self.interrupt_mask != 0
    }

    fn flags(&self) -> u32 {
        let has_fifo = self.settings[(LINE_CONTROL - FIRST_SETTING) / 4] & FIFO_ENABLED != 0;
        TRANSMIT_EMPTY
            | match self.received() {
                0 => RECEIVE_EMPTY,
                1..FIFO_DEPTH if has_fifo => 0,
                _ => RECEIVE_FULL,
            }
    }

    fn receive(&mut self, cpu: usize, host: &mut dyn Host) -> u8 {
        if self.received() == 0 {
            return 0;
        }
        let byte = self.input.bytes[self.input.start % MAX_INPUT];
        self.input.start += 1;
        (self.cleared, self.dismissed, self.looks) = (0, 0, 0);
        // A driver may mask the interrupt that announced these bytes, and poll for the rest.
        self.sending = true;
        if matches!(byte, b'\r' | b'\n') {
            self.wait(cpu, host.now());
        }
        if self.input.is_empty() {
            host.input_taken();
        }
        byte
    }

    fn send(&mut self, byte: u8, host: &mut dyn Host) {
        self.output.push(byte);
        (self.transmitted, self.quiet, self.looks) = (TRANSMITTED, 0, 0);
        if self.output.is_full() {
            self.flush(host);
        }
    }

    /// A driver looks before each byte that it sends. More looks mean that it has no more to send.
    fn look(&mut self, host: &mut dyn Host) {
        const BEFORE_A_BYTE: u32 = 3;
        self.sending |= self.waited >= PATIENCE;
        if self.received() == 0 {
            self.looks = self.looks.wrapping_add(1);
        }
        if self.looks > BEFORE_A_BYTE {
            self.flush(host);
        }
    }

    pub(crate) fn access(
        &mut self,
        cpu: usize,
        offset: usize,
        write: Write,
        host: &mut dyn Host,
    ) -> u32 {
        if !core::mem::replace(&mut self.is_used, true) {
            host.input_taken();
        }
        if !self.sending {
            self.beat(host.now());
        }
        if write.is_read() && matches!(offset, DATA | FLAGS | RAW_STATUS | MASKED_STATUS) {
            self.look(host);
        }
        match offset {
            DATA if write.is_read() => return self.receive(cpu, host).into(),
            DATA if write.mask & 0xff != 0 => self.send(write.value as u8, host),
            FLAGS => return self.flags(),
            FIRST_SETTING..INTERRUPT_MASK => {
                if !write.is_read() {
                    self.wait(cpu, host.now());
                }
                let index = (offset - FIRST_SETTING) / 4;
                let (reset, writable) = SETTINGS[index];
                let change = Write { value: write.value ^ u32::from(reset), ..write };
                return change.to(&mut self.settings[index], writable.into()) ^ u32::from(reset);
            }
            INTERRUPT_MASK => {
                // What has arrived stays, when its interrupt is masked.
                self.sending |= self.received() > 0;
                return write.to(&mut self.interrupt_mask, 0x7ff);
            }
            RAW_STATUS => return self.raw_status(),
            MASKED_STATUS => return self.raw_status() & self.interrupt_mask,
            INTERRUPT_CLEAR => {
                let raised = write.ones() & self.raw_status();
                // A driver that polls the raw status would never see a dismissed byte.
                self.dismissed |= raised & self.cleared & self.interrupt_mask;
                self.cleared |= raised;
                self.transmitted &= !write.ones();
            }
            DMA_CONTROL => return write.to(&mut self.dma_control, 0b111),
            IDENTIFICATION.. => return identification(IDENTITY, offset),
            _ => {}
        }
        0
    }
}
