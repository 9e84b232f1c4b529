//! The hypervisor's one line to the outside: records to the host, and commands from it.

use core::fmt::{self, Write};
use core::panic::PanicInfo;

use alloc::vec::Vec;

use spin::Mutex;
use tabique_abi::ending::Verdict;
use tabique_abi::stream::{self, Command, Deframer, Record};

use super::plain::Plain;
use super::uart::Uart;
use crate::power_off;

struct Console {
    uart: Uart,
    /// Until a bundle asks for frames, a person may be reading.
    plain: Option<Plain>,
}

static CONSOLE: Mutex<Option<Console>> = Mutex::new(None);
/// Not on the heap, so that running out of heap can be reported.
static FRAME: Mutex<[u8; stream::MAX_FRAME]> = Mutex::new([0; stream::MAX_FRAME]);
static INPUT: Mutex<Deframer> = Mutex::new(Deframer::new());

pub fn open(uart: Uart) {
    *CONSOLE.lock() = Some(Console { uart, plain: Some(Plain::default()) });
    if log::set_logger(&Logger).is_ok() {
        log::set_max_level(log::LevelFilter::Info);
    }
}

/// From now on, writes text with these guests' names; or, with none, frames.
pub fn set_form(plain: Option<Vec<&'static str>>) {
    if let Some(console) = &mut *CONSOLE.lock() {
        console.plain = plain.map(Plain::new);
    }
}

pub fn send(record: &Record) {
    match &mut *CONSOLE.lock() {
        Some(Console { uart, plain: Some(plain) }) => plain.write(uart, record),
        Some(Console { uart, plain: None }) => {
            if let Some(frame) = stream::encode(record, &mut *FRAME.lock()) {
                uart.write(frame);
            }
        }
        None => {}
    }
}

/// The UART, for its input.
pub fn uart() -> Option<Uart> {
    CONSOLE.lock().as_ref().map(|console| console.uart)
}

pub fn is_plain() -> bool {
    CONSOLE.lock().as_ref().is_some_and(|console| console.plain.is_some())
}

/// Whether input raises the UART's interrupt.
pub fn listen(enabled: bool) {
    if let Some(uart) = uart() {
        uart.interrupt_on_input(enabled);
    }
}

/// Reads what has arrived, up to the end of a command, and passes that to `take`.
pub fn receive<T>(take: impl FnOnce(Command) -> T) -> Option<T> {
    let uart = uart()?;
    let mut input = INPUT.lock();
    loop {
        if let Some(Ok(command)) = input.push(uart.read()?) {
            return Some(take(command));
        }
    }
}

/// Ends the run.
pub fn finish(verdict: Verdict) -> ! {
    send(&Record::Done(verdict));
    if let Some(uart) = uart() {
        uart.drain();
    }
    power_off()
}

pub fn report_panic(info: &PanicInfo) -> ! {
    // SAFETY: there is one processor, and whoever held the locks never runs again.
    unsafe {
        CONSOLE.force_unlock();
        FRAME.force_unlock();
    }
    log::error!("{info}");
    finish(Verdict::Panicked)
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let mut line = Line { bytes: [0; 400], length: 0 };
        // A line that does not fit is sent cut short.
        let _ = line.write_fmt(*record.args());
        let text = core::str::from_utf8(&line.bytes[..line.length]).unwrap_or_default();
        send(&Record::Log { error: record.level() == log::Level::Error, text });
    }

    fn flush(&self) {}
}

struct Line {
    bytes: [u8; 400],
    length: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let room = self.bytes.get_mut(self.length..self.length + text.len()).ok_or(fmt::Error)?;
        room.copy_from_slice(text.as_bytes());
        self.length += text.len();
        Ok(())
    }
}
