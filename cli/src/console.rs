//! Turns what a guest writes into lines of the form `[name] text`, which can pass for no other's.

use crate::output::escape;
use crate::text::whole_characters;

/// The most bytes of a line that are held. A longer line is shown in pieces.
pub const MAX_LINE: usize = 4096;

/// One guest's console.
pub struct Console {
    prefix: String,
    /// The terminal's width. A line that the terminal wrapped could start a row with any text.
    columns: Option<usize>,
    unfinished: Vec<u8>,
}

impl Console {
    pub fn new(name: &str, columns: Option<usize>) -> Self {
        Self { prefix: format!("[{name}] "), columns, unfinished: Vec::new() }
    }

    /// Takes `bytes`, and gives the lines that they finish, each with its line end.
    pub fn write(&mut self, bytes: &[u8]) -> String {
        let mut shown = String::new();
        for &byte in bytes {
            if byte == b'\n' {
                self.show(self.unfinished.len(), &mut shown);
                continue;
            }
            if self.unfinished.len() >= MAX_LINE {
                self.show(whole_characters(&self.unfinished), &mut shown);
            }
            self.unfinished.push(byte);
        }
        shown
    }

    /// Gives the unfinished line, if there is one.
    pub fn flush(&mut self) -> String {
        if self.unfinished.is_empty() { String::new() } else { self.write(b"\n") }
    }

    /// Gives up the unfinished line, as the guest wrote it.
    pub fn take_unfinished(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.unfinished)
    }

    /// Moves the first `length` bytes held to `shown`.
    fn show(&mut self, length: usize, shown: &mut String) {
        let mut line = &self.unfinished[..length];
        // Serial consoles end their lines with either order of the two characters.
        while let [b'\r', rest @ ..] | [rest @ .., b'\r'] = line {
            line = rest;
        }
        let line = escape(line);
        let mut rest = line.as_str();
        loop {
            let row;
            (row, rest) = rest.split_at(self.row_length(rest));
            shown.extend([&self.prefix, row, "\n"]);
            if rest.is_empty() {
                break;
            }
        }
        self.unfinished.drain(..length);
    }

    /// How many bytes of `text` go in one row: up to a space if there is one, and never none.
    fn row_length(&self, text: &str) -> usize {
        let Some(columns) = self.columns else { return text.len() };
        let mut column = self.prefix.len();
        for (at, character) in text.char_indices() {
            // Never too little: some terminals give two columns to any character beyond ASCII.
            column += match character {
                '\t' => 8 - column % 8,
                _ => 2 - usize::from(character.is_ascii()),
            };
            if column > columns && at > 0 {
                return text[..at].rfind(' ').map_or(at, |space| space + 1);
            }
        }
        text.len()
    }
}
