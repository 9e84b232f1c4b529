//! Exit statuses, and errors that say where the trouble is and what to do about it.

use std::fmt;
use std::path::Path;

use crate::output::escape;

pub type Result<T> = std::result::Result<T, Error>;

/// How a command ended. Of two statuses, the greater is the one to report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    /// All went as expected.
    Success,
    /// A guest or an expectation failed.
    Failed,
    /// Bad usage or input.
    BadInput,
    TimedOut,
    /// The audit found a violation, or the hypervisor or its machine failed.
    Violation,
    /// This signal ended the command.
    Interrupted(u8),
}

impl Status {
    /// The process's exit status.
    pub fn code(self) -> u8 {
        match self {
            Self::Success => 0,
            Self::Failed => 1,
            Self::BadInput => 2,
            Self::Violation => 3,
            Self::TimedOut => 124,
            Self::Interrupted(signal) => 128 + signal,
        }
    }
}

/// Why a command cannot go on. Its text is escaped when shown, so it may quote anything.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    pub status: Status,
    pub message: String,
    pub place: Option<Box<Place>>,
    pub cure: Option<String>,
}

/// A point in a text file. Lines and columns count from 1, columns in characters.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub file: String,
    pub line: usize,
    pub column: usize,
    /// The whole of that line.
    pub source: String,
}

impl Place {
    /// The place of the byte at `offset` of `text`, which is the content of `file`.
    pub fn of_offset(file: impl fmt::Display, text: &str, offset: usize) -> Self {
        let (before, after) = text.split_at(text.floor_char_boundary(offset));
        let start = before.rsplit('\n').next().unwrap_or_default();
        Self {
            file: file.to_string(),
            line: before.matches('\n').count() + 1,
            column: start.chars().count() + 1,
            source: [start, after.split('\n').next().unwrap_or_default()].concat(),
        }
    }
}

impl Error {
    pub fn new(status: Status, message: impl fmt::Display) -> Self {
        Self { status, message: message.to_string(), place: None, cure: None }
    }

    /// Bad usage or input.
    pub fn input(message: impl fmt::Display) -> Self {
        Self::new(Status::BadInput, message)
    }

    /// A failure to `verb` (read, write) the file at `path`.
    pub fn file(verb: &str, path: &Path, cause: impl fmt::Display) -> Self {
        Self::input(format!("cannot {verb} {}: {cause}", path.display()))
    }

    #[must_use]
    pub fn at(self, place: Place) -> Self {
        Self { place: Some(Box::new(place)), ..self }
    }

    /// Adds what the user can do.
    #[must_use]
    pub fn cure(self, cure: impl fmt::Display) -> Self {
        Self { cure: Some(cure.to_string()), ..self }
    }

    /// Adds as the cure the `known` word that `typed` is nearest to, or else a list of them all.
    #[must_use]
    pub fn suggest<'a>(self, typed: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let known: Vec<&str> = known.into_iter().collect();
        match did_you_mean(typed, known.iter().copied()) {
            Some(word) => self.cure(format!("did you mean `{word}`?")),
            None => self.cure(format!("use one of: {}", known.join(", "))),
        }
    }
}

/// The `known` word that `typed` is most likely a misspelling of.
pub fn did_you_mean<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_WORD: usize = 64;
    let typed: String = typed.chars().take(LONGEST_WORD).flat_map(char::to_lowercase).collect();
    known
        .into_iter()
        .map(|word| (strsim::osa_distance(&typed, &word.to_lowercase()), word))
        .filter(|(distance, word)| *distance <= word.len().div_ceil(3))
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, word)| word)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST_MESSAGE: usize = 2000;
        if let Some(place) = &self.place {
            write!(f, "{}:{}:{}: ", escape(&place.file), place.line, place.column)?;
        }
        let (shown, cut) = self.message.split_at(self.message.floor_char_boundary(LONGEST_MESSAGE));
        let lines: Vec<String> = shown.lines().map(escape).collect();
        write!(f, "{}{}", lines.join("\n    "), if cut.is_empty() { "" } else { "..." })?;
        if let Some(place) = &self.place {
            place.quote(f)?;
        }
        match &self.cure {
            Some(cure) => write!(f, "\n  help: {}", escape(cure)),
            None => Ok(()),
        }
    }
}

impl Place {
    /// Shows the part of the line around the column, with a mark under it.
    fn quote(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const REACH: usize = 80;
        let part = |skip: usize, take: usize| {
            let part: String = self.source.chars().skip(skip).take(take).collect();
            escape(part.replace('\t', " "))
        };
        let at = self.column.saturating_sub(1);
        let (before, after) = (part(at.saturating_sub(REACH), at.min(REACH)), part(at, REACH));
        if before.is_empty() && after.is_empty() {
            return Ok(());
        }
        let indent = before.chars().count();
        write!(f, "\n{:>6} | {before}{after}\n{:>6} | {:indent$}^", self.line, "", "")
    }
}

impl std::error::Error for Error {}
