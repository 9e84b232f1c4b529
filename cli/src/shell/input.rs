//! Where the shell's lines come from: a terminal, with history and completion, or a pipe.

use std::io::{self, BufRead, IsTerminal, Read};
use std::path::PathBuf;
use std::{env, fs, vec};

use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Context, Editor};
use tabique_abi::{Kind, PageType};

use super::COMMANDS;
use crate::scenario::parse::{KEYWORDS, KINDS, MAX_BYTES, results};
use crate::scenario::{Argument, Scenario, operations, verb};
use crate::{Error, Result, text};

const PROMPT: &str = "tabique> ";
const HISTORY_LINES: usize = 1000;

pub enum Input {
    Terminal(Box<Editor<Completion, FileHistory>>),
    /// The lines that have been read and not yet used.
    Pipe(vec::IntoIter<String>),
}

impl Input {
    pub fn open() -> Result<Self> {
        if !io::stdin().is_terminal() {
            return Ok(Self::Pipe(Vec::new().into_iter()));
        }
        let config = Config::builder().completion_type(CompletionType::List);
        let config = config.max_history_size(HISTORY_LINES).map_err(unreadable)?.build();
        let mut editor = Editor::with_config(config).map_err(unreadable)?;
        // The shell is as useful without a history, so a file that cannot be had is no error.
        if let Some(path) = history_file() {
            let _ = editor.load_history(&path);
        }
        Ok(Self::Terminal(Box::new(editor)))
    }

    pub fn is_terminal(&self) -> bool {
        matches!(self, Self::Terminal(_))
    }

    /// The next line, or what is wrong with it. The outer error ends the input.
    pub fn line(&mut self, scenario: &Scenario) -> Result<Option<Result<String>>> {
        match self {
            Self::Terminal(editor) => {
                editor.set_helper(Some(Completion::new(scenario)));
                typed(editor)
            }
            Self::Pipe(lines) => piped(lines),
        }
    }
}

fn typed(editor: &mut Editor<Completion, FileHistory>) -> Result<Option<Result<String>>> {
    match editor.readline(PROMPT) {
        Ok(line) => {
            let _ = editor.add_history_entry(&line);
            if let Some(path) = history_file() {
                let _ = editor.append_history(&path);
            }
            Ok(Some(Ok(line)))
        }
        Err(ReadlineError::Interrupted) => Ok(Some(Ok(String::new()))),
        Err(ReadlineError::Eof) => Ok(None),
        Err(ReadlineError::Io(error)) if error.kind() == io::ErrorKind::InvalidData => {
            Ok(Some(Err(Error::input("this is not UTF-8 text"))))
        }
        Err(error) => Err(unreadable(error)),
    }
}

/// Reads no further than one line, so that a program can wait for each answer.
fn piped(lines: &mut vec::IntoIter<String>) -> Result<Option<Result<String>>> {
    if let Some(line) = lines.next() {
        return Ok(Some(Ok(line)));
    }
    let (mut stdin, mut bytes) = (io::stdin().lock().take(MAX_BYTES), Vec::new());
    if stdin.read_until(b'\n', &mut bytes).map_err(unreadable)? == 0 {
        return Ok(None);
    }
    // UTF-16 cannot be cut at a byte, and comes from a file.
    if matches!(bytes[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..]) {
        stdin.read_to_end(&mut bytes).map_err(unreadable)?;
    }
    if stdin.limit() == 0 {
        return Err(unreadable("it is not lines of text"));
    }
    Ok(Some(text::decode("", &bytes).map_err(|error| Error { place: None, ..error }).map(|text| {
        *lines = text.lines().map(String::from).collect::<Vec<_>>().into_iter();
        lines.next().unwrap_or_default()
    })))
}

fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot read standard input: {cause}"))
}

fn history_file() -> Option<PathBuf> {
    let state = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    let folder = state.or_else(|| Some(env::home_dir()?.join(".local/state")))?.join("tabique");
    fs::create_dir_all(&folder).ok().map(|()| folder.join("history"))
}

/// Completes words by their place in the line, and addresses from the lines before.
pub struct Completion {
    guests: Vec<String>,
    addresses: Vec<(Argument, u64)>,
}

impl Completion {
    pub fn new(scenario: &Scenario) -> Self {
        let guests = if scenario.guests.is_empty() {
            &super::default_guests()[..]
        } else {
            &scenario.guests
        };
        let recent = scenario.lines.iter().rev().take(HISTORY_LINES).map(|line| line.step);
        let arguments =
            recent.flat_map(|it| Argument::of(it.operation).iter().copied().zip(it.arguments));
        Self {
            guests: guests.iter().map(|guest| guest.name.clone()).collect(),
            addresses: arguments.collect(),
        }
    }

    /// The words that may follow `before`, in order.
    pub fn candidates(&self, before: &str) -> Vec<String> {
        let before = before.to_lowercase();
        let mut found = match before.split_whitespace().collect::<Vec<_>>()[..] {
            [] => [owned(KEYWORDS), owned(COMMANDS), self.guests.clone()].concat(),
            [.., "=>"] => owned(results()),
            ["guest", _] => owned(KINDS.map(Kind::name)),
            ["guest", _, _] => owned(["pages="]),
            ["walk" | "p2m"] => self.guests.clone(),
            ["walk", _] => self.values(Argument::Va),
            [actor, ref rest @ ..] => self.in_step(actor, rest),
        };
        found.sort();
        found.dedup();
        found
    }

    fn in_step(&self, actor: &str, rest: &[&str]) -> Vec<String> {
        let is_guest = self.guests.iter().any(|name| name.eq_ignore_ascii_case(actor));
        let mut known =
            operations().filter(|it| if it.is_hyper() { actor == "hyper" } else { is_guest });
        let [typed, given @ ..] = rest else { return owned(known.map(verb)) };
        let arguments = known.find(|it| verb(*it) == *typed).map(Argument::of).unwrap_or_default();
        arguments.get(given.len()).map(|argument| self.values(*argument)).unwrap_or_default()
    }

    fn values(&self, argument: Argument) -> Vec<String> {
        let used = self.addresses.iter().filter(|(kind, _)| *kind == argument);
        match argument {
            Argument::Type => owned(PageType::ALL.iter().map(|it| it.name())),
            Argument::Va | Argument::Pa => used.map(|(_, it)| format!("{it:#x}")).collect(),
            Argument::Value | Argument::Scratch => Vec::new(),
        }
    }
}

fn owned(words: impl IntoIterator<Item = &'static str>) -> Vec<String> {
    words.into_iter().map(String::from).collect()
}

impl Completer for Completion {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let before = line[..at].trim_end_matches(|it: char| !it.is_whitespace());
        if before.trim().eq_ignore_ascii_case("save") {
            return FilenameCompleter::new().complete_path(line, at);
        }
        let typed = line[before.len()..at].to_lowercase();
        let mut words = self.candidates(before);
        words.retain(|word| word.to_lowercase().starts_with(&typed));
        let pair = |word: String| {
            let space = if word.ends_with('=') { "" } else { " " };
            Pair { replacement: format!("{word}{space}"), display: word }
        };
        Ok((before.len(), words.into_iter().map(pair).collect()))
    }
}

impl rustyline::hint::Hinter for Completion {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completion {}
impl rustyline::validate::Validator for Completion {}
impl rustyline::Helper for Completion {}
