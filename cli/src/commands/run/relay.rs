//! Shows a run as it goes, and sums it up.

use tabique_abi::bundle::Audit;
use tabique_abi::ending::{Cause, Ending, Verdict};
use tabique_abi::manifest::Manifest;
use tabique_abi::notice::{Notice, Occasion};
use tabique_abi::stream::{AuditRecord, Record};
use tabique_abi::{GuestId, Kind};

use super::display::Display;
use super::scenes::Scenes;
use crate::embedded::Build;
use crate::machine::{Sender, Settings};
use crate::report::{self, Reporter};
use crate::serial::{KEYS, Keyboard};
use crate::system::{Expect, Guest, System};
use crate::{Error, Status, output};

pub struct Relay<'a> {
    guests: Vec<Watched<'a>>,
    display: Display,
    pub keyboard: Keyboard,
    scenes: Scenes,
    reporter: Reporter,
    is_audited: bool,
    is_witnessed: bool,
    /// How many actions the audit checked, and how often it checked everything.
    totals: Option<(u64, u64)>,
}

struct Watched<'a> {
    guest: &'a Guest,
    ending: Option<Ending>,
    /// The exception that it could not handle, in words.
    crash: Option<String>,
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

        Self {
            guests: (system.guests.iter())
                .map(|guest| Watched { guest, ending: None, crash: None })
                .collect(),
            display: Display::new(system.guests.iter().map(|guest| guest.name.as_str())),
            keyboard: Keyboard::new(sender),
            scenes: Scenes::default(),
            reporter: Reporter::new(bundle),
            is_audited: settings.build == Build::Checked && options.audit != Audit::Off,
            is_witnessed: settings.witness,
            totals: None,
        }
    }

    /// Joins the guests that have a UART to the terminal. The `owner` gets the whole of it.
    pub fn connect(&mut self, owner: Option<GuestId>) {
        owner.into_iter().for_each(|guest| self.keyboard.dedicate(guest));
        for (id, Watched { guest, .. }) in (0..=GuestId::MAX).zip(&self.guests) {
            if guest.kind == Kind::Unmodified || owner == Some(id) {
                self.display.make_interactive(id, &guest.name);
                self.keyboard.add(id);
            }
        }
        self.follow_keys();
    }

    /// Takes a notice. It comes before the records that it belongs with.
    pub fn notice(&mut self, notice: &Notice) {
        match *notice {
            Notice::Snapshot(snapshot) => self.scenes.begin(snapshot),
            Notice::Stack { at, ref words } => self.scenes.add_stack(at, words),
            Notice::DiskWritten { guest } => self.display.print(&format!(
                "tabique: {} has written to its disk. That lasts through its resets, until this \
                 run ends; your file does not change\n",
                self.reporter.name(guest)
            )),
            _ => {}
        }
    }

    pub fn show(&mut self, record: &Record) {
        self.report(Occasion::Exception, None);
        self.follow_keys();
        match *record {
            Record::Console { guest, bytes } => self.display.write(guest, bytes),
            Record::InputTaken { guest: id } => {
                let watched = self.guests.get(usize::from(id));
                if let Some(Watched { guest, ending: None, .. }) = watched {
                    self.display.make_interactive(id, &guest.name);
                    self.keyboard.taken(id, guest.kind != Kind::Unmodified);
                }
            }
            Record::Ended { guest, ending } => {
                self.display.flush(guest);
                self.keyboard.lose(guest);
                if let Some(watched) = self.guests.get_mut(usize::from(guest)) {
                    watched.ending = Some(ending);
                    if ending != Ending::Exited(0) {
                        self.display.print(&format!("tabique: {}: {ending}\n", watched.guest.name));
                    }
                }
                self.report(Occasion::Stopped, Some(guest));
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
                    self.display.print(&(lines + "\n"));
                }
            }
        }
    }

    /// Shows what waits for a pause in the records: prompts, and a crash that nothing follows.
    pub fn refresh(&mut self) {
        if self.scenes.has_paused() {
            self.report(Occasion::Exception, None);
        }
        self.follow_keys();
        self.display.refresh(self.keyboard.focus());
    }

    /// Does what the escape keys have asked for.
    fn follow_keys(&mut self) {
        let owner = self.keyboard.owner();
        if self.display.owner() != owner {
            self.display.hand_to(None);
        }
        if let Some(guest) = self.keyboard.focus().filter(|_| self.keyboard.take_help()) {
            let name = self.reporter.name(guest);
            self.display.interrupt(&format!("tabique: typing to {name}. {KEYS}"));
        }
        self.display.hand_to(owner);
    }

    /// Prints the reports that wait for this `occasion`, on one `guest` or on all.
    fn report(&mut self, occasion: Occasion, guest: Option<GuestId>) {
        for scene in self.scenes.take(occasion, guest) {
            let id = scene.snapshot.guest;
            let Some(watched) = self.guests.get_mut(usize::from(id)) else { continue };
            let cause = match watched.ending {
                Some(Ending::Stopped { cause, .. }) => Some(cause),
                _ => None,
            };
            // It is in its vectors, and the exception that led there has been reported.
            if watched.crash.is_some() && cause == Some(Cause::ExceptionLoop) {
                continue;
            }
            let report = scene.report(watched.guest, cause, watched.is_as_expected());
            if occasion == Occasion::Exception {
                watched.crash = scene.mistake(watched.guest, cause);
                self.keyboard.release(id);
                self.display.flush(id);
            }
            self.display.print(&report);
        }
    }

    fn flush_all(&mut self) {
        self.keyboard.owner().into_iter().for_each(|guest| self.keyboard.release(guest));
        self.display.flush_all();
        self.report(Occasion::Exception, None);
        self.report(Occasion::Asked, None);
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
        if self.is_witnessed {
            outln!("tabique: the witness watched the whole run: no violation");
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
            let crash = watched.crash.as_ref().filter(|_| !watched.is_as_expected());
            let crash = crash.map(|it| format!(", after a crash: {it}")).unwrap_or_default();
            outln!("tabique: {}: {}{crash}", watched.guest.name, watched.summary());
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

fn guests(count: usize) -> String {
    format!("{count} guest{}", if count == 1 { "" } else { "s" })
}
