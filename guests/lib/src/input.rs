//! What the user types: as bytes, or as lines that can be corrected.

use tabique_abi::call::CONSOLE_READ;

use crate::call::{self, console_write};
use crate::events::{self, Events};

/// Up to 8 bytes of input, as an iterator.
#[derive(Clone, Debug, Default)]
pub struct Typed {
    count: u64,
    bytes: u64,
}

/// The next bytes that were typed, if there are any. It never waits, and shows nothing.
///
/// # Panics
///
/// If the hypervisor is too old to have the call.
#[inline]
pub fn read() -> Typed {
    let [status, count, bytes, _] = call::harmless(CONSOLE_READ, 0, 0);
    assert!(status == 0, "this hypervisor has no `console_read` call");
    Typed { count, bytes }
}

impl Iterator for Typed {
    type Item = u8;

    fn next(&mut self) -> Option<u8> {
        self.count = self.count.checked_sub(1)?;
        let byte = self.bytes as u8;
        self.bytes >>= 8;
        Some(byte)
    }
}

/// Collects lines, and shows them as they are typed.
///
/// Backspace takes back a character, and Ctrl-C gives an empty line. Other control keys, and what
/// goes beyond [`Self::LONGEST`] bytes, are dropped.
#[derive(Clone, Debug)]
pub struct Lines {
    line: [u8; Self::LONGEST],
    length: usize,
    /// What was read beyond the end of the last line.
    ahead: Typed,
    state: State,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Text,
    /// A line feed now belongs to the same line end.
    AfterReturn,
    /// Keys such as the arrows send Escape, `[` or `O`, and then bytes up to a letter or `~`.
    AfterEscape,
    InSequence,
}

impl Default for Lines {
    fn default() -> Self {
        Self { line: [0; _], length: 0, ahead: Typed::default(), state: State::Text }
    }
}

impl Lines {
    /// The most bytes in a line.
    pub const LONGEST: usize = 256;

    /// Waits for the next line. It watches [`Events::INPUT`] alone.
    pub fn read(&mut self) -> &str {
        while !self.reaches_line_end() {
            events::wait(Events::INPUT);
        }
        self.take()
    }

    /// The next line, if all of it has been typed. After `None`, it is safe to wait for input.
    pub fn poll(&mut self) -> Option<&str> {
        self.reaches_line_end().then(|| self.take())
    }

    /// What has been typed of the next line.
    pub fn unfinished(&self) -> &str {
        text(&self.line[..self.length])
    }

    fn take(&mut self) -> &str {
        let length = core::mem::take(&mut self.length);
        text(&self.line[..length])
    }

    fn reaches_line_end(&mut self) -> bool {
        loop {
            if self.ahead.count == 0 {
                self.ahead = read();
            }
            let Some(key) = self.ahead.next() else { return false };
            if self.press(key) {
                echo(b"\n");
                return true;
            }
        }
    }

    /// Whether `key` ends the line.
    fn press(&mut self, key: u8) -> bool {
        const CTRL_C: u8 = 0x03;
        const BACKSPACE: u8 = 0x08;
        const ESCAPE: u8 = 0x1b;
        const DELETE: u8 = 0x7f;
        match (core::mem::replace(&mut self.state, State::Text), key) {
            (State::AfterReturn, b'\n') | (State::InSequence, b'@'..=b'~') => {}
            (State::AfterEscape, b'[' | b'O') | (State::InSequence, b' '..=b'?') => {
                self.state = State::InSequence;
            }
            (_, ESCAPE) => self.state = State::AfterEscape,
            (_, b'\n') => return true,
            (_, b'\r') => {
                self.state = State::AfterReturn;
                return true;
            }
            (_, CTRL_C) => {
                echo(b"^C");
                self.length = 0;
                return true;
            }
            (_, BACKSPACE | DELETE) => self.take_back(),
            (_, b' '..) if self.length < Self::LONGEST => {
                self.line[self.length] = key;
                self.length += 1;
                echo(&[key]);
            }
            _ => {}
        }
        false
    }

    fn take_back(&mut self) {
        let starts_character = |byte: &u8| byte & 0xc0 != 0x80;
        if let Some(start) = self.line[..self.length].iter().rposition(starts_character) {
            self.length = start;
            echo(b"\x08 \x08");
        }
    }
}

/// As much of `bytes` as is UTF-8.
fn text(bytes: &[u8]) -> &str {
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

fn echo(bytes: &[u8]) {
    // The kernel's own memory is readable, so the call cannot be refused.
    let _ = console_write(bytes);
}
