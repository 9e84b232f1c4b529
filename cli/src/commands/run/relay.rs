//! Shows a run as it goes, and sums it up.

use std::time::Instant;

use tabique_abi::bundle::Audit;
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::manifest::Manifest;
use tabique_abi::stream::{AuditRecord, Record};
use tabique_abi::{GuestId, Kind};

use crate::console::Console;
use crate::embedded::Build;
use crate::machine::{Sender, Settings};
use crate::report::{self, Reporter};
use crate::serial::{KEYS, Keyboard, Screen};
use crate::system::{Expect, Guest, System};
use crate::{Error, Status, output};

pub struct Relay<'a> {
    guests: Vec<Watched<'a>>,
    /// The unmodified guests' output and input.
    screen: Screen,
    pub keyboard: Keyboard,
    reporter: Reporter,
    is_audited: bool,
    /// How many actions the audit checked, and how often it checked everything.
    totals: Option<(u64, u64)>,
}

struct Watched<'a> {
    guest: &'a Guest,
    console: Console,
    ending: Option<Ending>,
}

impl<'a> Relay<'a> {
    /// Says what is booting.
    pub fn new(system: &'a System, bundle: &Manifest, settings: &Settings, sender: Sender) -> Self {
        let options = bundle.options;
        let build = match settings.build {
            Build::Checked => format!("checked build, audit {}", options.audit),
            Build::Release => "release build".to_owned(),
        };
        let (guests, cpu) = (guests(system.guests.len()), output::escape(&settings.cpu));
        outln!("tabique: booting {guests} on {cpu}: {build}, {} policy", options.switch);
        if let Some(fault) = bundle.bug() {
            outln!("tabique: injected fault {fault}: {}", fault.description());
        }

        let columns = columns();
        let serial = (0..=GuestId::MAX)
            .zip(&system.guests)
            .filter(|(_, guest)| guest.kind == Kind::Unmodified)
            .map(|(id, guest)| (id, guest.name.as_str()));
        let watch = |guest: &'a Guest| Watched {
            guest,
            console: Console::new(&guest.name, columns),
            ending: None,
        };
        Self {
            guests: system.guests.iter().map(watch).collect(),
            keyboard: Keyboard::new(serial.clone().map(|(id, _)| id), sender),
            screen: Screen::new(serial, columns),
            reporter: Reporter::new(bundle),
            is_audited: settings.build == Build::Checked && options.audit != Audit::Off,
            totals: None,
        }
    }

    pub fn show(&mut self, record: &Record) {
        match *record {
            Record::Console { guest, bytes } => {
                if let Some(shown) = self.screen.write(guest, bytes, Instant::now()) {
                    output::print(shown.as_bytes());
                } else if let Some(watched) = self.guests.get_mut(usize::from(guest)) {
                    let lines = watched.console.write(bytes);
                    self.print(&lines);
                }
            }
            Record::InputTaken { guest } => self.keyboard.taken(guest),
            Record::Ended { guest, ending } => {
                self.flush(guest);
                self.keyboard.lose(guest);
                if let Some(watched) = self.guests.get_mut(usize::from(guest)) {
                    watched.ending = Some(ending);
                    if ending != Ending::Exited(0) {
                        let line = format!("tabique: {}: {ending}\n", watched.guest.name);
                        self.print(&line);
                    }
                }
            }
            Record::Audit(AuditRecord::Totals { actions, full_audits }) => {
                self.totals = Some((actions, full_audits));
            }
            Record::Audit(AuditRecord::Violation(_)) | Record::Log { error: true, .. } => {
                self.flush_all();
                self.reporter.print(record);
            }
            _ => {
                if let Some(lines) = self.reporter.describe(record) {
                    self.print(&(lines + "\n"));
                }
            }
        }
    }

    /// Shows what waits for a pause in the records: prompts, and where the keys go.
    pub fn refresh(&mut self) {
        let focus = self.keyboard.focus();
        if let Some(guest) = focus.filter(|_| self.keyboard.take_help()) {
            self.print(&format!("tabique: typing to {}. {KEYS}\n", self.reporter.name(guest)));
        }
        if self.screen.columns.is_some() {
            self.screen.columns = columns().or(self.screen.columns);
        }
        output::print(self.screen.refresh(focus, Instant::now()).as_bytes());
    }

    /// Prints whole lines, clear of any unfinished one.
    fn print(&mut self, lines: &str) {
        if !lines.is_empty() {
            output::print((self.screen.make_way() + lines).as_bytes());
        }
    }

    fn flush(&mut self, guest: GuestId) {
        output::print(self.screen.flush(guest).as_bytes());
        if let Some(watched) = self.guests.get_mut(usize::from(guest)) {
            let line = watched.console.flush();
            self.print(&line);
        }
    }

    fn flush_all(&mut self) {
        (0..=GuestId::MAX).take(self.guests.len()).for_each(|guest| self.flush(guest));
        output::print(self.screen.make_way().as_bytes());
    }

    /// Sums up a run that the user left. Only a guest that has ended can have failed.
    pub fn quit(mut self) -> Status {
        self.summarise();
        let has_failed = |watched: &Watched| watched.ending.is_some() && !watched.is_as_expected();
        if self.guests.iter().any(has_failed) { Status::Failed } else { Status::Success }
    }

    /// Sums up a run that the hypervisor ended.
    pub fn finish(mut self, verdict: Verdict) -> Status {
        if verdict != Verdict::Refused {
            self.summarise();
        }
        let (Verdict::Finished { free_at_end, .. }, Status::Success) =
            (verdict, report::status(verdict))
        else {
            self.reporter.print(&Record::Done(verdict));
            return report::status(verdict);
        };
        outln!("tabique: all memory came back: {free_at_end} pages free, as at the start");
        if let Some((actions, full_audits)) = self.totals.filter(|_| self.is_audited) {
            outln!(
                "tabique: the audit held {actions} actions against the model \
                 ({full_audits} full audits): no violation"
            );
        }
        match self.guests.iter().filter(|watched| !watched.is_as_expected()).count() {
            0 => {
                outln!("tabique: every guest ended as expected");
                Status::Success
            }
            count => {
                outln!(
                    "tabique: FAILED: {count} of {} did not end as expected",
                    guests(self.guests.len())
                );
                Status::Failed
            }
        }
    }

    /// Sums up a run that `error` cut short.
    pub fn abort(mut self, error: &Error) {
        self.flush_all();
        if error.status != Status::BadInput {
            self.summarise();
        }
    }

    fn summarise(&mut self) {
        self.flush_all();
        outln!("tabique: --- summary ---");
        for watched in &self.guests {
            outln!("tabique: {}: {}", watched.guest.name, watched.summary());
        }
    }
}

impl Watched<'_> {
    fn is_as_expected(&self) -> bool {
        self.ending.is_some_and(|ending| self.guest.expect.is_met_by(ending))
    }

    fn summary(&self) -> String {
        let Some(ending) = self.ending else { return "had not ended".to_owned() };
        let kind = self.guest.kind;
        match (self.is_as_expected(), self.guest.expect) {
            (true, Expect::Success) => format!("{ending} ({kind}, as expected)"),
            (true, Expect::Stopped) => format!("stopped by the hypervisor ({kind}, as expected)"),
            (false, Expect::Success) => format!("{ending} ({kind}, FAILED: it should exit with 0)"),
            (false, Expect::Stopped) => format!("{ending} ({kind}, FAILED: it should be stopped)"),
        }
    }
}

fn columns() -> Option<usize> {
    ::console::Term::stdout().size_checked().map(|(_, columns)| columns.into())
}

fn guests(count: usize) -> String {
    format!("{count} guest{}", if count == 1 { "" } else { "s" })
}
