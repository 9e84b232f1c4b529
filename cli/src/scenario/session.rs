//! A machine whose guests are all the `runner`, and do as they are directed.

use std::time::Duration;

use tabique_abi::bundle::{Bundle, Direction, Options};
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::manifest::{GuestExtras, Manifest};
use tabique_abi::notice::Notice;
use tabique_abi::step::Outcome;
use tabique_abi::stream::{AuditRecord, Command, Record};
use tabique_abi::trace::Event;

use super::{Guest, Scenario};
use crate::image::Image;
use crate::machine::{Machine, Notices, Settings, Simulation};
use crate::output::escape;
use crate::report::Reporter;
use crate::trace::{self, Header};
use crate::{Result, embedded};

/// With no time-out of the user's, a machine that takes this long over one line has hung.
pub const PATIENCE: Duration = Duration::from_secs(60);
/// A faulty machine can complain without end.
const MAX_COMPLAINTS: usize = 20;

/// All that decides a machine but its guests.
#[derive(Clone)]
pub struct Setup {
    pub options: Options,
    pub settings: Settings,
    pub runner: Image,
}

impl Setup {
    pub fn new(options: Options, settings: Settings) -> Result<Self> {
        Ok(Self { options, settings, runner: Image::builtin("runner")? })
    }

    pub fn is_release(&self) -> bool {
        self.settings.build == embedded::Build::Release
    }

    /// What boots a runner for each of `guests`, on `cpus` processors.
    pub fn manifest<'a>(
        &'a self,
        guests: &'a [Guest],
        cpus: u8,
        direction: Direction<'a>,
    ) -> Manifest<'a> {
        let runners = guests.iter().map(|it| self.runner.guest(&it.name, it.kind, it.quota));
        let bundle = Bundle { options: self.options, guests: runners.collect(), direction };
        let extras = guests.iter().map(|guest| {
            let mut extras = GuestExtras::DEFAULT;
            extras.switch = guest.switch;
            extras
        });
        self.settings.manifest(bundle, cpus, extras.collect())
    }
}

/// What a [`Session`] passes on.
pub enum Heard {
    Outcome(Outcome),
    Event(Event),
    Answer(Event),
    Ready,
    Done(Verdict),
}

/// Where a session's records go too.
pub type Trace<'a> = Option<&'a mut trace::Writer>;

pub struct Session {
    machine: Machine,
    notices: Notices,
    simulation: Simulation,
    reporter: Reporter,
    /// Where the last event happened.
    pub processor: u8,
    has_deadline: bool,
    /// What went wrong, in the words of the hypervisor and the guests. It is escaped.
    pub complaints: Vec<String>,
}

impl Session {
    /// Boots the guests of `scenario`, on `cpus` processors.
    pub fn start(
        setup: &Setup,
        scenario: &Scenario,
        cpus: u8,
        direction: Direction,
        trace: Trace,
    ) -> Result<Self> {
        let bundle = setup.manifest(&scenario.guests, cpus, direction);
        let machine = Machine::start(&bundle, &setup.settings)?;
        let mut session = Self {
            notices: machine.notices(),
            simulation: machine.simulation(),
            machine,
            processor: 0,
            reporter: Reporter::new(&bundle),
            has_deadline: setup.settings.timeout.is_some(),
            complaints: Vec::new(),
        };
        session.renew_patience();
        if let Some(trace) = trace {
            let header = Header::new(&scenario.file, &bundle, &setup.settings);
            trace.line(&trace::Line::Header(header))?;
        }
        Ok(session)
    }

    pub fn send(&mut self, command: &Command) {
        self.renew_patience();
        self.machine.send(command);
    }

    /// Waits for the next thing to pass on. After [`Heard::Done`] or an error there is none.
    pub fn hear(&mut self, mut trace: Trace) -> Result<Heard> {
        loop {
            let received = self.machine.receive();
            for notice in self.notices.take() {
                if let Notice::Processor(processor) = notice {
                    self.processor = processor;
                }
                trace.as_mut().map_or(Ok(()), |trace| trace.notice(&notice))?;
            }
            trace.as_mut().map_or(Ok(()), |trace| trace.simulation(&self.simulation))?;
            let record = match (received, &mut trace) {
                (Ok(record), Some(trace)) => trace.record(&record).map(|()| record)?,
                (Err(error), Some(trace)) => return trace.abort(&error).and(Err(error)),
                (received, None) => received?,
            };
            let complaint = complaint(&self.reporter, &record);
            let is_crucial = matches!(record, Record::Audit(_) | Record::Done(_));
            if is_crucial || self.complaints.len() < MAX_COMPLAINTS {
                self.complaints.extend(complaint);
            }
            return Ok(match record {
                Record::Outcome(outcome) => {
                    self.renew_patience();
                    Heard::Outcome(outcome)
                }
                Record::Audit(AuditRecord::Event(event)) => Heard::Event(event),
                Record::Audit(AuditRecord::Answer(event)) => Heard::Answer(event),
                Record::Ready => Heard::Ready,
                Record::Done(verdict) => Heard::Done(verdict),
                _ => continue,
            });
        }
    }

    fn renew_patience(&mut self) {
        if !self.has_deadline {
            self.machine.set_timeout(Some(PATIENCE));
        }
    }
}

/// A runner that is well says nothing, and exits with 0.
fn complaint(reporter: &Reporter, record: &Record) -> Option<String> {
    match *record {
        Record::Log { error: false, .. } | Record::Ended { ending: Ending::Exited(0), .. } => None,
        Record::Ended { guest, ending } => {
            Some(format!("tabique: {}: {ending}", reporter.name(guest)))
        }
        Record::Console { guest, bytes } => {
            Some(format!("[{}] {}", reporter.name(guest), escape(bytes.trim_ascii_end())))
        }
        _ => reporter.describe(record),
    }
}
