//! Formatted output, in one hypercall for each line of ordinary length.

use core::fmt::{self, Write};

use crate::call::console_write;

/// Prints to the console.
#[macro_export]
macro_rules! print {
    ($($argument:tt)*) => { $crate::internal::print(format_args!($($argument)*), "") };
}

/// Prints a line to the console.
#[macro_export]
macro_rules! println {
    () => { $crate::print!("\n") };
    ($($argument:tt)*) => { $crate::internal::print(format_args!($($argument)*), "\n") };
}

/// Prints `text` and then `end`.
pub fn print(text: fmt::Arguments, end: &str) {
    let mut buffer = Buffer { bytes: [0; _], length: 0 };
    // Only a `Display` of the caller's can fail, and what it wrote until then is still printed.
    let _ = buffer.write_fmt(text);
    let _ = buffer.write_str(end);
    buffer.flush();
}

struct Buffer {
    bytes: [u8; 256],
    length: usize,
}

impl Buffer {
    fn flush(&mut self) {
        // The stack is readable, so the call cannot be refused.
        let _ = console_write(&self.bytes[..self.length]);
        self.length = 0;
    }
}

impl Write for Buffer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for byte in text.bytes() {
            if self.length == self.bytes.len() {
                self.flush();
            }
            self.bytes[self.length] = byte;
            self.length += 1;
        }
        Ok(())
    }
}
