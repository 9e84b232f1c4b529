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

    /// Moves the first `length` bytes held to `shown`.
    fn show(&mut self, length: usize, shown: &mut String) {
        let mut line = &self.unfinished[..length];
        // Serial consoles end their lines with either order of the two characters.
        while let [b'\r', rest @ ..] | [rest @ .., b'\r'] = line {
            line = rest;
        }
        *shown += &self.prefix;
        let mut column = self.prefix.len();
        for character in escape(line).chars() {
            // Never too little: some terminals give two columns to any character beyond ASCII.
            let width = |column: usize| match character {
                '\t' => 8 - column % 8,
                _ => 2 - usize::from(character.is_ascii()),
            };
            let overflows = self.columns.is_some_and(|columns| column + width(column) > columns);
            if overflows && column > self.prefix.len() {
                shown.extend(["\n", &self.prefix]);
                column = self.prefix.len();
            }
            shown.push(character);
            column += width(column);
        }
        shown.push('\n');
        self.unfinished.drain(..length);
    }
}
