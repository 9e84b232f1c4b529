//! Runs a system under the witness with one secret, and notes what the observer's accesses meet.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tabique_abi::GuestId;
use tabique_abi::ending::Ending;
use tabique_abi::stream::Record;
use tabique_witness::Use;

use super::{Sequence, secret};
use crate::machine::{Machine, Settings};
use crate::options::MachineArgs;
use crate::report::{self, Reporter};
use crate::system::System;
use crate::text::{self, FileKind};
use crate::units::MIB;
use crate::{Error, Result, Status};

const MAX_FILE: u64 = 4 * MIB;
/// Each takes 32 bytes, and two sequences are held at once.
const MAX_STEPS: usize = 16_000_000;
/// How much of the end of a guest's output is kept, to say why it failed.
const LAST_BYTES: usize = 200;

/// A system, with its observer and its victim.
pub struct Experiment {
    /// As its file has it.
    pub system: System,
    text: String,
    folder: PathBuf,
    observer: GuestId,
    victim: GuestId,
}

/// One run, up to the observer's end.
pub struct Run {
    pub sequence: Sequence,
    pub has_victim_ended: bool,
    /// A sentence for each guest that did not end as its `expect` says.
    pub failures: Vec<String>,
}

impl Experiment {
    pub fn load(path: &Path, observer: &str, victim: &str) -> Result<Self> {
        // A pipe has no folder of its own, and can be read only once.
        let folder = path.parent().filter(|_| path.is_file()).unwrap_or(Path::new(""));
        let read = || {
            let text = text::read(path, MAX_FILE)?;
            Ok((System::parse(&path.display().to_string(), &text, folder)?, text))
        };
        let (system, text) = read().map_err(|error| FileKind::System.explain(path, error))?;
        Self::new(system, text, folder, [observer, victim])
    }

    /// `text` is the file that `system` was read from, in `folder`.
    pub(super) fn new(
        system: System,
        text: String,
        folder: &Path,
        [observer, victim]: [&str; 2],
    ) -> Result<Self> {
        let names = system.guests.iter().map(|guest| guest.name.as_str());
        let find = |option: &str, typed: &str| {
            let place = names.clone().position(|name| name.eq_ignore_ascii_case(typed));
            place.map(|place| place as GuestId).ok_or_else(|| {
                Error::input(format!("{option}: the system has no guest `{typed}`"))
                    .suggest(typed, names.clone())
            })
        };
        let (observer, victim) = (find("--observer", observer)?, find("--victim", victim)?);
        if observer == victim {
            return Err(Error::input("the observer is the victim, which knows its own secret")
                .cure("name two guests"));
        }
        Ok(Self { system, text, folder: folder.into(), observer, victim })
    }

    pub fn names(&self) -> Vec<String> {
        self.system.guests.iter().map(|guest| guest.name.clone()).collect()
    }

    pub fn observer(&self) -> &str {
        &self.system.guests[usize::from(self.observer)].name
    }

    pub fn victim(&self) -> &str {
        &self.system.guests[usize::from(self.victim)].name
    }

    /// The system in which the victim's `args` are `secret`.
    pub fn with_secret(&self, secret: &str) -> Result<System> {
        let text = secret::with_args(&self.text, self.victim(), secret)
            .ok_or_else(|| Error::input(format!("cannot give {} its args", self.victim())))?;
        // The user has never seen this text, so an error does not point into it.
        System::parse(&self.system.source, &text, &self.folder).map_err(|error| Error {
            message: format!("--secret: {}", error.message),
            place: None,
            ..error
        })
    }

    pub fn run(&self, secret: &str, machine: &MachineArgs, timeout: Duration) -> Result<Run> {
        let system = self.with_secret(secret)?;
        let (manifest, settings) = system.prepare(machine)?;
        let settings = Settings {
            witness: true,
            observer: Some(self.observer),
            icount: true,
            timeout: Some(timeout),
            ..settings
        };
        let mut machine = Machine::start(&manifest, &settings)?;
        self.follow(&mut machine, &Reporter::new(&manifest)).map_err(|error| match error.status {
            Status::TimedOut => error.cure(format!("raise --timeout, or {}", self.how_to_end())),
            _ => error,
        })
    }

    fn follow(&self, machine: &mut Machine, reporter: &Reporter) -> Result<Run> {
        let mut run =
            Run { sequence: Sequence::default(), has_victim_ended: false, failures: Vec::new() };
        let mut outputs = vec![Vec::new(); self.system.guests.len()];
        loop {
            machine.wait()?;
            let mut is_over = false;
            match if machine.has_record() { Some(machine.receive()?) } else { None } {
                Some(Record::Console { guest, bytes }) => {
                    let Some(output) = outputs.get_mut(usize::from(guest)) else { continue };
                    output.extend(bytes);
                    output.drain(..output.len().saturating_sub(LAST_BYTES));
                }
                Some(Record::Ended { guest, ending }) => {
                    let output = outputs.get(usize::from(guest));
                    run.failures.extend(output.and_then(|it| self.failure(guest, ending, it)));
                    run.has_victim_ended |= guest == self.victim;
                    is_over = guest == self.observer;
                }
                Some(Record::Done(verdict)) => {
                    let early = || format!("the machine stopped before {} ended", self.observer());
                    let status = report::status(verdict).max(Status::BadInput);
                    return Err(Error::new(
                        status,
                        report::complaint(verdict).unwrap_or_else(early),
                    ));
                }
                Some(record) => reporter.print(&record),
                None => {}
            }

            let watch = machine.watch().expect("the machine has a witness");
            run.sequence.steps.append(&mut watch.observed());
            if is_over {
                run.sequence.caches = watch.caches().into();
                if run.sequence.path(Use::Load).next().is_none() {
                    return Err(Error::input("this processor reports no data cache to simulate")
                        .cure("give --cpu another, such as cortex-a57"));
                }
                return Ok(run);
            }
            if run.sequence.steps.len() > MAX_STEPS {
                let name = self.observer();
                return Err(Error::input(format!(
                    "{name} has made {MAX_STEPS} accesses, which is the most that are compared"
                ))
                .cure(self.how_to_end()));
            }
        }
    }

    fn failure(&self, id: GuestId, ending: Ending, output: &[u8]) -> Option<String> {
        let guest = &self.system.guests[usize::from(id)];
        let output = String::from_utf8_lossy(output);
        let said = output.trim_end().lines().last().map(|line| format!(", after saying: {line}"));
        (!guest.expect.is_met_by(ending))
            .then(|| format!("{} {ending}{}", guest.name, said.unwrap_or_default()))
    }

    fn how_to_end(&self) -> String {
        format!(
            "make {} end sooner, as time_limit = \"10ms\" and expect = \"stopped\" do",
            self.observer()
        )
    }
}
