//! Reads a trace, whole or cut short.

use std::path::Path;

use serde::Deserialize;
use tabique_abi::GuestId;
use tabique_abi::trace::Event;

use super::{End, FORMAT, Header, Line, VERSION};
use crate::error::Place;
use crate::text::FileKind;
use crate::{Error, Result, text};

/// A browser cannot hold the page of a much larger one.
const MAX_SIZE: u64 = 256 << 20;
const NOT_A_TRACE: &str = "`tabique run` and `tabique check` write one, with --trace FILE";

/// One boot of the machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Run {
    pub header: Header,
    /// All between the header and the end.
    pub lines: Vec<Line>,
    /// `None` if the file stops first.
    pub end: Option<End>,
}

impl Run {
    /// Why the hypervisor's verdict is missing, if it is.
    pub fn cut_short(&self) -> Option<&str> {
        match &self.end {
            Some(End::Verdict(_)) => None,
            Some(End::Aborted(reason)) => Some(reason),
            None => Some("the file stops before the run's end"),
        }
    }
}

/// Reads the runs of a trace: at least one.
pub fn read(path: &Path) -> Result<Vec<Run>> {
    text::read_bytes(path, MAX_SIZE)
        .and_then(|bytes| parse(&path.display().to_string(), &bytes))
        .map_err(|error| FileKind::Trace.explain(path, error))
}

/// Parses `bytes`, which are the content of `file`.
pub fn parse(file: &str, bytes: &[u8]) -> Result<Vec<Run>> {
    let text = decode(file, bytes)?;
    let mut lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()).peekable();
    let mut runs: Vec<Run> = Vec::new();
    while let Some((number, source)) = lines.next() {
        let at =
            |column| Place { file: file.into(), line: number, column, source: source.to_owned() };
        let parsed = serde_json::from_str(source);
        if matches!(parsed, Ok(Line::Header(_)) | Err(_)) {
            // Another version's header need not parse as this one's.
            check_version(source).map_err(|error| error.at(at(1)))?;
        }
        match (parsed, runs.last_mut()) {
            (Ok(Line::Header(header)), _) => runs.push(Run { header, lines: vec![], end: None }),
            (Ok(Line::End(end)), Some(run)) => run.end = Some(end),
            (Ok(line), Some(run)) => {
                check(&line, &run.header).map_err(|why| damaged(&why).at(at(1)))?;
                run.lines.push(line);
            }
            (Err(error), Some(run))
                if error.is_eof() && lines.peek().is_none_or(|next| stamp(next.1).is_some()) =>
            {
                if run.end.is_some() {
                    errln!("tabique: line {number} is cut short, and is left out");
                }
            }
            (Err(error), None) if error.is_eof() && source.starts_with(r#"{"header""#) => {
                return Err(Error::input("the trace is cut short inside its header").at(at(1)));
            }
            (Err(error), run) if run.is_some() || stamp(source).is_some() => {
                let message = error.to_string();
                let why = message.rsplit_once(" at line ").map_or(&*message, |parts| parts.0);
                let before = &source[..source.floor_char_boundary(error.column())];
                return Err(damaged(why).at(at(before.chars().count().max(1))));
            }
            _ => {
                let error = Error::input("this is not a trace: it does not start with a header");
                return Err(error.at(at(1)).cure(NOT_A_TRACE));
            }
        }
    }
    if runs.is_empty() {
        return Err(Error::input(format!("{file} is empty, and not a trace")).cure(NOT_A_TRACE));
    }
    Ok(runs)
}

fn damaged(why: &str) -> Error {
    Error::input(format!("this line of the trace is damaged: {why}"))
        .cure("mend or remove the line, or keep only the lines before it")
}

/// A crash can cut a character in two, and a file system can leave zeros where data was due.
fn decode(file: &str, bytes: &[u8]) -> Result<String> {
    const LONGEST_CHARACTER: usize = 4;
    // One zero stays, since it may be half of a UTF-16 character.
    let end = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| bytes.len().min(last + 2));
    text::decode(file, &bytes[..end]).or_else(|error| {
        (end.saturating_sub(LONGEST_CHARACTER)..end)
            .rev()
            .find_map(|end| text::decode(file, &bytes[..end]).ok())
            .ok_or_else(|| error.cure(format!("it must be a trace: {NOT_A_TRACE}")))
    })
}

/// What the header of every version has.
#[derive(Deserialize)]
struct Stamp {
    format: String,
    version: u64,
}

fn stamp(source: &str) -> Option<Stamp> {
    #[derive(Deserialize)]
    struct First {
        header: Stamp,
    }
    serde_json::from_str(source).ok().map(|first: First| first.header)
}

fn check_version(source: &str) -> Result<()> {
    match stamp(source) {
        Some(Stamp { format, .. }) if format != FORMAT => {
            Err(Error::input(format!("this is not a trace: its format is `{format}`"))
                .cure(NOT_A_TRACE))
        }
        Some(Stamp { version, .. }) if !(1..=VERSION.into()).contains(&version) => {
            Err(Error::input(format!(
                "this trace has version {version}, and this tabique reads versions 1 to {VERSION}"
            ))
            .cure("use the tabique that wrote it, or a newer one"))
        }
        _ => Ok(()),
    }
}

/// What the types leave open, and a reader of the run relies on.
fn check(line: &Line, header: &Header) -> std::result::Result<(), String> {
    if let Line::Event(Event::Descriptor(entry)) = line
        && !((1..=3).contains(&entry.level) && (1..=512).contains(&entry.count))
    {
        return Err("a descriptor's level is 1 to 3, and its count 1 to 512".into());
    }
    if let Line::Processor(processor) = line
        && *processor >= header.cpus
    {
        return Err(format!("the header has no processor {processor}"));
    }
    match guest_of(line) {
        Some(guest) if usize::from(guest) >= header.guests.len() => {
            Err(format!("the header has no guest {guest}"))
        }
        _ => Ok(()),
    }
}

fn guest_of(line: &Line) -> Option<GuestId> {
    match line {
        Line::Console { guest, .. }
        | Line::Ended { guest, .. }
        | Line::Event(Event::Roots { guest, .. } | Event::LiveTag { guest, .. }) => Some(*guest),
        Line::Event(Event::Action(action)) => Some(action.guest),
        Line::Event(Event::Descriptor(entry)) => Some(entry.guest),
        Line::Simulated(state) => {
            let of_tlbs = state.tlbs.iter().flat_map(|tlb| &tlb.entries).map(|it| it.guest);
            let of_caches = state.caches.iter().flat_map(|cache| &cache.pages).map(|it| it.guest);
            of_tlbs.chain(of_caches).max()
        }
        // A violation may be about an owner that does not exist.
        _ => None,
    }
}
