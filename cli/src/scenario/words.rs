//! The words of one line, and errors that point at them.

use std::fmt::Display;

use crate::error::Place;
use crate::{Error, Result};

/// A line that is being read. `=>` and `=` are words even with no space around them.
#[derive(Clone)]
pub struct Words<'a> {
    file: &'a str,
    number: usize,
    source: &'a str,
    /// What is unread, up to the comment.
    rest: &'a str,
    /// Where the last word starts, or where the missing one would.
    offset: usize,
}

impl<'a> Words<'a> {
    /// The words of line `number` of `file`.
    pub fn new(file: &'a str, number: usize, source: &'a str) -> Self {
        let rest = source.split_once('#').map_or(source, |(code, _)| code).trim_end();
        Self { file, number, source, rest, offset: 0 }
    }

    pub fn line_number(&self) -> usize {
        self.number
    }

    /// An error at the last word.
    pub fn error(&self, message: impl Display) -> Error {
        let place = Place::of_offset(self.file, self.source, self.offset);
        Error::input(message).at(Place { line: self.number, ..place })
    }

    /// The next word, which a line of the form `usage` must have.
    pub fn need(&mut self, what: &str, usage: impl Fn() -> String) -> Result<&'a str> {
        let word = self.next().filter(|word| !word.starts_with('='));
        word.ok_or_else(|| self.error(format!("{what} is missing")).cure(form(usage)))
    }

    /// Checks that no word is left.
    pub fn finish(&mut self, usage: impl Fn() -> String) -> Result<()> {
        self.next().map_or(Ok(()), |word| Err(self.unexpected(word, usage)))
    }

    /// The error for `word`, which was read last and has no place in `usage`.
    pub fn unexpected(&self, word: &str, usage: impl Fn() -> String) -> Error {
        self.error(format!("unexpected `{word}`")).cure(form(usage))
    }

    /// The value of `word`, which was read last.
    pub fn number(&self, word: &str) -> Result<u64> {
        let plain = word.replace('_', "");
        let (radix, digits) = match plain.split_at_checked(2) {
            Some(("0x" | "0X", digits)) => (16, digits),
            Some(("0o" | "0O", digits)) => (8, digits),
            Some(("0b" | "0B", digits)) => (2, digits),
            _ => (10, plain.as_str()),
        };
        if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
            return Err(self
                .error(format!("`{word}` is not a number"))
                .cure("write it without a sign, in decimal (4096) or in hexadecimal (0x1000)"));
        }
        u64::from_str_radix(digits, radix)
            .map_err(|_| self.error(format!("`{word}` does not fit in 64 bits")))
    }
}

fn form(usage: impl Fn() -> String) -> String {
    format!("the form is `{}`", usage())
}

impl<'a> Iterator for Words<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let rest = self.rest.trim_start();
        self.offset = rest.as_ptr().addr() - self.source.as_ptr().addr();
        let length = match rest.as_bytes() {
            [] => return None,
            [b'=', b'>', ..] => 2,
            [b'=', ..] => 1,
            _ => rest.find(|it: char| it == '=' || it.is_whitespace()).unwrap_or(rest.len()),
        };
        self.rest = &rest[length..];
        Some(&rest[..length])
    }
}
