//! Where the shell's lines come from: a terminal, with history and completion, or a pipe.

use std::io::{self, BufRead, IsTerminal, Read};
use std::path::PathBuf;
use std::{env, fs, vec};

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};

use super::completion::Completion;
use crate::scenario::Scenario;
use crate::scenario::parse::MAX_BYTES;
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

    /// Whether the user says yes to `question`. A pipe's next line is no answer, so it says no.
    pub fn confirm(&mut self, question: &str) -> bool {
        let Self::Terminal(editor) = self else { return false };
        let answer = editor.readline(&format!("{question} [y/N] ")).unwrap_or_default();
        ["y", "yes"].contains(&answer.trim().to_lowercase().as_str())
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
