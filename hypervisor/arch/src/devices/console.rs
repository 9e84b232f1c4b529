//! The hypervisor's one line to the outside: records to the host, and commands from it.

use core::fmt::{self, Write};
use core::panic::PanicInfo;

use alloc::vec::Vec;

use spin::Mutex;
use tabique_abi::ending::Verdict;
use tabique_abi::notice::{Marked, Notice, Request};
use tabique_abi::stream::{self, Command, Deframer, Record};

use super::plain::Plain;
use super::uart::Uart;
use crate::firmware::power_off;
use crate::lock::Lock;

struct Console {
    uart: Uart,
    /// Until a bundle asks for frames, a person may be reading.
    plain: Option<Plain>,
}

/// Processors get it in the order that they ask, so a guest that floods it starves none.
static CONSOLE: Lock<Option<Console>> = Lock::new(None);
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

/// A person has no use for these.
pub fn notify(notice: &Notice) {
    if let Some(Console { uart, plain: None }) = &*CONSOLE.lock()
        && let Some(frame) = stream::encode(&Marked::new(notice), &mut *FRAME.lock())
    {
        uart.write(frame);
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

/// Reads what has arrived, up to the end of a command or a request, and passes that to `take`.
pub fn receive<T>(take: impl FnOnce(Result<Command, Request>) -> T) -> Option<T> {
    let uart = uart()?;
    let mut input = INPUT.lock();
    loop {
        let byte = uart.read()?;
        if byte == 0 && input.is_marked() {
            if let Some(Ok(request)) = input.push::<Marked<Request>>(byte) {
                return Some(take(Err(request.into_inner())));
            }
        } else if let Some(Ok(command)) = input.push(byte) {
            return Some(take(Ok(command)));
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
    // Another processor soon lets the locks go. If this one holds them, it never will.
    let patience = super::timer::now() + super::timer::from_micros(1_000_000);
    while CONSOLE.is_locked() && super::timer::now() < patience {}
    // SAFETY: whoever has held them for a second is the code that panicked, and never runs again.
    unsafe {
        if CONSOLE.is_locked() {
            CONSOLE.force_unlock();
            FRAME.force_unlock();
        }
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
