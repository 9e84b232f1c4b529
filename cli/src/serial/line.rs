//! A terminal of one line, which is all of the screen that a guest can edit.
//!
//! None of a guest's control sequences is passed on. They change this line, and the line is drawn.

use super::style::Style;
use crate::console::MAX_LINE;
use crate::output::escape;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    pub character: char,
    pub style: Style,
}

#[derive(Default)]
pub struct Line {
    pub cells: Vec<Cell>,
    /// It may lie beyond the last cell.
    pub cursor: usize,
    style: Style,
    /// The lines that have ended, and are not yet shown.
    pub finished: Vec<Vec<Cell>>,
}

impl Line {
    pub fn finish(&mut self) {
        self.finished.push(std::mem::take(&mut self.cells));
        self.cursor = 0;
    }

    pub fn blank() -> Cell {
        Cell { character: ' ', style: Style::default() }
    }

    fn put(&mut self, character: char) {
        if self.cursor >= MAX_LINE {
            self.finish();
        }
        self.cells.resize(self.cells.len().max(self.cursor + 1), Self::blank());
        self.cells[self.cursor] = Cell { character, style: self.style };
        self.cursor += 1;
    }

    fn move_to(&mut self, column: usize) {
        self.cursor = column.min(MAX_LINE);
    }

    /// The cells from the cursor on, up to `count` of them.
    fn ahead(&self, count: usize) -> std::ops::Range<usize> {
        self.cursor.min(self.cells.len())..(self.cursor + count).min(self.cells.len())
    }
}

impl vte::Perform for Line {
    fn print(&mut self, character: char) {
        match character {
            ' '..='~' => self.put(character),
            '\x7f' => {}
            _ => escape(character.to_string()).chars().for_each(|shown| self.put(shown)),
        }
    }

    fn execute(&mut self, byte: u8) {
        const BACKSPACE: u8 = 8;
        match byte {
            b'\n' => self.finish(),
            b'\r' => self.cursor = 0,
            b'\t' => self.move_to((self.cursor + 1).next_multiple_of(8)),
            BACKSPACE => self.cursor = self.cursor.saturating_sub(1),
            _ => {}
        }
    }

    fn csi_dispatch(&mut self, parameters: &vte::Params, private: &[u8], _: bool, action: char) {
        let mut parameters = parameters.iter().flatten().copied().peekable();
        let first = usize::from(parameters.peek().copied().unwrap_or(0));
        let (count, ahead) = (first.max(1), self.ahead(first.max(1)));
        match (action, first) {
            _ if !private.is_empty() => {}
            ('m', _) => self.style.apply(parameters),
            ('C', _) => self.move_to(self.cursor + count),
            ('D', _) => self.cursor = self.cursor.saturating_sub(count),
            ('G', _) => self.move_to(count - 1),
            ('K' | 'J', 0) => self.cells.truncate(self.cursor),
            ('K', 1) => self.cells[..self.cursor.min(ahead.end)].fill(Self::blank()),
            ('K', 2) => self.cells.clear(),
            ('X', _) => self.cells[ahead].fill(Self::blank()),
            ('P', _) => drop(self.cells.drain(ahead)),
            ('@', _) => {
                let blanks = std::iter::repeat_n(Self::blank(), count.min(MAX_LINE));
                self.cells.splice(ahead.start..ahead.start, blanks);
                self.cells.truncate(MAX_LINE);
            }
            // There is no other row to go to, so what was meant for one starts a new line.
            ('A' | 'B' | 'E' | 'F' | 'H' | 'd' | 'f', _) if !self.cells.is_empty() => self.finish(),
            _ => {}
        }
    }
}
