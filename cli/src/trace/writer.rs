//! Writes a trace line by line, so that a kill loses nothing that had arrived.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::mem;
use std::path::{Path, PathBuf};

use tabique_abi::GuestId;
use tabique_abi::notice::Notice;
use tabique_abi::stream::{AuditRecord, Record};

use super::{End, Line, Marker};
use crate::machine::Simulation;
use crate::text::whole_characters;
use crate::{Error, Result, Status};

/// For each run: [`Self::line`] with its header, then [`Self::notice`] and [`Self::record`] for
/// all that the machine sends, and [`Self::abort`] if the last record never comes.
pub struct Writer {
    path: PathBuf,
    file: File,
    /// Until a machine has said something, the file keeps what it held, and the header waits here.
    waiting: Option<Vec<u8>>,
    /// Whose events the last lines were.
    processor: u8,
    /// For each guest, the first bytes of a character that its next record will finish.
    unfinished: BTreeMap<GuestId, Vec<u8>>,
}

impl Writer {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file = file.map_err(|error| Error::file("write", path, error))?;
        // A device may be shared, and a file system without locks still takes a trace.
        let is_regular = file.metadata().is_ok_and(|it| it.is_file());
        if is_regular && matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Err(Error::file("write", path, "another run is writing its trace there")
                .cure("wait for that run to end, or give this trace another name"));
        }
        Ok(Self {
            path: path.to_owned(),
            file,
            processor: 0,
            waiting: Some(Vec::new()),
            unfinished: BTreeMap::new(),
        })
    }

    /// Writes the line for `notice`, if it has one. It comes before the record that it came with.
    pub fn notice(&mut self, notice: &Notice) -> Result<()> {
        match *notice {
            Notice::Processor(it) if it != self.processor => self.line(&Line::Processor(it)),
            _ => Ok(()),
        }
    }

    /// Writes the witness's picture, if it has changed. It too comes before its record.
    pub fn simulation(&mut self, simulation: &Simulation) -> Result<()> {
        simulation.take().map_or(Ok(()), |state| self.line(&Line::Simulated(state)))
    }

    pub fn line(&mut self, line: &Line) -> Result<()> {
        match *line {
            Line::Header(_) => self.processor = 0,
            Line::Processor(processor) => self.processor = processor,
            _ => {}
        }
        self.write(line).map_err(|error| Error::file("write", &self.path, error))
    }

    /// Writes the line for `record`, if it has one. [`Record::Done`] ends the run.
    pub fn record(&mut self, record: &Record) -> Result<()> {
        let line = match *record {
            Record::Log { error, text } => Line::Log { error, text: text.into() },
            Record::Console { guest, bytes } => {
                let mut bytes =
                    [&self.unfinished.remove(&guest).unwrap_or_default(), bytes].concat();
                self.unfinished.insert(guest, bytes.split_off(whole_characters(&bytes)));
                return self.console(guest, &bytes);
            }
            Record::Ended { guest, ending } => {
                let rest = self.unfinished.remove(&guest).unwrap_or_default();
                self.console(guest, &rest)?;
                Line::Ended { guest, ending }
            }
            Record::Done(verdict) => return self.end(End::Verdict(verdict)),
            Record::Audit(AuditRecord::Event(ref event)) => Line::Event(event.clone()),
            Record::Audit(AuditRecord::Violation(ref found)) => Line::Violation(found.clone()),
            Record::Audit(AuditRecord::Totals { actions, full_audits }) => {
                Line::Totals { actions, full_audits }
            }
            _ => return Ok(()),
        };
        self.line(&line)
    }

    /// Notes which scenario line caused the events since the last such note.
    pub fn mark(&mut self, marker: Marker) -> Result<()> {
        self.line(&Line::Marker(marker))
    }

    /// Ends a run that `error` cut short.
    pub fn abort(&mut self, error: &Error) -> Result<()> {
        if self.waiting.is_some() && error.status == Status::BadInput {
            return Ok(());
        }
        let reason =
            if error.message.is_empty() { "its output was closed" } else { &error.message };
        self.end(End::Aborted(reason.to_owned()))
    }

    fn end(&mut self, end: End) -> Result<()> {
        for (guest, rest) in mem::take(&mut self.unfinished) {
            self.console(guest, &rest)?;
        }
        self.line(&Line::End(end))
    }

    fn console(&mut self, guest: GuestId, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.line(&Line::Console { guest, text: String::from_utf8_lossy(bytes).into() })
    }

    fn write(&mut self, line: &Line) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(line)?;
        bytes.push(b'\n');
        if let (Some(waiting), Line::Header(_)) = (&mut self.waiting, line) {
            *waiting = bytes;
            return Ok(());
        }
        if let Some(header) = self.waiting.take() {
            if self.file.metadata()?.is_file() {
                self.file.set_len(0)?;
            }
            self.file.write_all(&header)?;
        }
        self.file.write_all(&bytes)
    }
}
