//! Records as text, for people who start QEMU themselves.

use alloc::vec::Vec;
use core::fmt::{self, Write};

use tabique_abi::GuestId;
use tabique_abi::ending::Verdict;
use tabique_abi::stream::Record;

use super::uart::Uart;

#[derive(Default)]
pub struct Plain {
    names: Vec<&'static str>,
    /// The guest whose line is not finished.
    open_line: Option<GuestId>,
}

impl Plain {
    pub fn new(names: Vec<&'static str>) -> Self {
        Self { names, open_line: None }
    }

    pub fn write(&mut self, uart: &mut Uart, record: &Record) {
        match record {
            Record::Console { guest, bytes } => {
                bytes.iter().for_each(|byte| self.guest_byte(uart, *guest, *byte))
            }
            Record::Log { text, .. } => self.own_line(uart, format_args!("{text}")),
            Record::Ended { guest, ending } => {
                let name = self.name(*guest);
                self.own_line(uart, format_args!("{name} {ending}"));
            }
            Record::Done(Verdict::Finished { free_at_start, free_at_end }) => {
                self.own_line(
                    uart,
                    format_args!(
                        "all guests have ended; {free_at_end} of {free_at_start} pages are free"
                    ),
                );
            }
            #[cfg(feature = "violations")]
            Record::Audit(tabique_abi::stream::AuditRecord::Violation(violation)) => {
                self.own_line(
                    uart,
                    format_args!("violation of {}: {}", violation.rule, violation.detail),
                );
            }
            _ => {}
        }
    }

    fn name(&self, guest: GuestId) -> &'static str {
        self.names.get(usize::from(guest)).copied().unwrap_or_default()
    }

    fn end_line(&mut self, uart: &mut Uart) {
        if self.open_line.take().is_some() {
            uart.write(b"\r\n");
        }
    }

    fn own_line(&mut self, uart: &mut Uart, text: fmt::Arguments) {
        self.end_line(uart);
        let _ = write!(uart, "tabique: {text}\r\n");
    }

    /// Every line starts with its guest's name, and nothing in it can move the cursor.
    fn guest_byte(&mut self, uart: &mut Uart, guest: GuestId, byte: u8) {
        if byte == b'\r' {
            return;
        }
        if self.open_line != Some(guest) {
            self.end_line(uart);
            self.open_line = Some(guest);
            let _ = write!(uart, "[{}] ", self.name(guest));
        }
        match byte {
            b'\n' => self.end_line(uart),
            b' '..=b'~' | b'\t' => uart.write(&[byte]),
            _ => drop(write!(uart, "\\x{byte:02x}")),
        }
    }
}
