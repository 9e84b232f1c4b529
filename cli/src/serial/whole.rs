//! A guest's output on its way to a terminal that it has to itself.
//!
//! It may draw anywhere on the screen. Sequences that reach further are dropped: those for the
//! title, the clipboard, the window, the scrollback and the meaning of keys.

use std::fmt::Write;

/// The private modes that a guest may set: cursor keys, reverse video, origin, wrapping, the
/// cursor's look, the other screen, the mouse, and marked pastes.
const MODES: [u16; 15] = [1, 5, 6, 7, 12, 25, 47, 1000, 1002, 1003, 1006, 1047, 1048, 1049, 2004];
const OTHER_SCREEN: [u16; 3] = [47, 1047, 1049];
/// Undoes all that a guest may set, but for the other screen, and leaves the cursor where it is.
/// It starts by cancelling any sequence that a signal has cut short.
const RESET: &str = "\x18\x1b7\x1b[r\x1b8\x1b[0m\x1b(B\x1b)B\x0f\x1b>\x1b[4l\x1b[?7;25h\
    \x1b[?1;5;12;1000;1002;1003;1006;2004l";
/// The most that is kept to draw a screen again.
const MOST_KEPT: usize = 256 << 10;

#[derive(Default)]
pub struct Whole {
    parser: vte::Parser,
    filter: Filter,
}

#[derive(Default)]
struct Filter {
    output: String,
    /// What was drawn since the screen was cleared; or else, the unfinished line.
    kept: String,
    was_cleared: bool,
    is_at_home: bool,
    is_on_other_screen: bool,
    /// It has put the cursor on a row of its choosing, so there may be text below it.
    has_roamed: bool,
    has_origin_mode: bool,
}

impl Whole {
    /// Takes what the guest wrote, and gives what a terminal may have of it.
    pub fn write(&mut self, bytes: &[u8]) -> String {
        self.parser.advance(&mut self.filter, bytes);
        std::mem::take(&mut self.filter.output)
    }

    /// What brings a terminal to the guest's present screen.
    pub fn enter(&self) -> String {
        let other_screen = if self.filter.is_on_other_screen { "\x1b[?1049h" } else { "" };
        [other_screen, &self.filter.kept].concat()
    }

    /// What gives the terminal back, with the cursor on a fresh line.
    pub fn leave(&self) -> String {
        let Filter { is_on_other_screen, has_roamed, has_origin_mode, .. } = self.filter;
        let origin = if has_origin_mode { "\x1b[?6l" } else { "" };
        let place = match (is_on_other_screen, has_roamed) {
            (true, _) => "\x1b[?1049l\x1b[0m",
            (false, true) => "\x1b[999H",
            (false, false) => "",
        };
        [RESET, origin, place, "\r\n"].concat()
    }
}

impl Filter {
    fn draw(&mut self, text: &str) {
        self.output += text;
        if self.kept.len() > MOST_KEPT {
            self.start_afresh(false);
        }
        self.kept += text;
        self.is_at_home = false;
    }

    fn start_afresh(&mut self, was_cleared: bool) {
        self.kept = if was_cleared { "\x1b[H\x1b[2J" } else { "" }.into();
        self.was_cleared = was_cleared;
    }

    fn set_mode(&mut self, mode: u16, action: char) {
        let is_set = action == 'h';
        if OTHER_SCREEN.contains(&mode) {
            self.is_on_other_screen = is_set;
            self.start_afresh(is_set);
            let _ = write!(self.output, "\x1b[?{mode}{action}");
        } else if MODES.contains(&mode) {
            self.has_origin_mode |= mode == 6 && is_set;
            self.draw(&format!("\x1b[?{mode}{action}"));
        }
    }
}

impl vte::Perform for Filter {
    fn print(&mut self, character: char) {
        if !character.is_control() {
            self.draw(character.encode_utf8(&mut [0; 4]));
        }
    }

    fn execute(&mut self, byte: u8) {
        const BELL: u8 = 7;
        match byte {
            BELL => self.output.push(byte.into()),
            // From backspace to the two that shift between character sets.
            0x08..=0x0f => self.draw(char::from(byte).encode_utf8(&mut [0; 4])),
            _ => {}
        }
        if byte == b'\n' && !self.was_cleared {
            self.kept.clear();
        }
    }

    fn esc_dispatch(&mut self, between: &[u8], _: bool, action: u8) {
        match (between, action) {
            ([], b'7' | b'8' | b'=' | b'>' | b'D' | b'E' | b'M') => {
                self.draw(&format!("\x1b{}", char::from(action)));
            }
            ([set @ (b'(' | b')')], b'0' | b'B') => {
                self.draw(&format!("\x1b{}{}", char::from(*set), char::from(action)));
            }
            // A full reset would lose the scrollback too.
            ([], b'c') => {
                self.output += &format!("{RESET}\x1b[H\x1b[2J");
                self.start_afresh(true);
            }
            _ => {}
        }
    }

    fn csi_dispatch(&mut self, parameters: &vte::Params, private: &[u8], _: bool, action: char) {
        let join = |parts: &[u16]| parts.iter().map(u16::to_string).collect::<Vec<_>>().join(":");
        let numbers: Vec<u16> = parameters.iter().flatten().copied().collect();
        let text = parameters.iter().map(join).collect::<Vec<_>>().join(";");
        let text = format!("\x1b[{}{action}", if text == "0" { "" } else { &text });
        match (private, action, &numbers[..]) {
            (b"?", 'h' | 'l', _) => numbers.iter().for_each(|mode| self.set_mode(*mode, action)),
            // The answers are the terminal's kind and the cursor's place. Each is asked for once.
            ([], 'c', [0]) | ([], 'n', [5 | 6]) => self.output += &text,
            ([], 'J', [part @ 0..=2]) => {
                if *part == 2 || *part == 0 && self.is_at_home {
                    self.start_afresh(true);
                }
                self.draw(&text);
            }
            ([], 'A' | 'F' | 'H' | 'd' | 'f' | 'r', _) => {
                self.has_roamed = true;
                self.draw(&text);
                self.is_at_home = action == 'H' && numbers.iter().all(|number| *number <= 1);
            }
            ([], 'h' | 'l', [4])
            | ([], '@'..='G' | 'I' | 'K'..='M' | 'P' | 'S' | 'X' | 'Z' | '`', _)
            | ([], 'T', [_])
            | ([], 'a' | 'b' | 'e' | 'm' | 's' | 'u', _) => self.draw(&text),
            _ => {}
        }
    }
}
