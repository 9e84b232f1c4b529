//! Shows a run as it goes, and sums it up.

use tabique_abi::bundle::{Audit, Bundle};
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::stream::{AuditRecord, Record};

use crate::console::Console;
use crate::embedded::Build;
use crate::machine::Settings;
use crate::report::{self, Reporter};
use crate::system::{Expect, Guest, System};
use crate::{Error, Status, output};

pub struct Relay<'a> {
    guests: Vec<Watched<'a>>,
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
    pub fn new(system: &'a System, bundle: &Bundle, settings: &Settings) -> Self {
        let options = bundle.options;
        let build = match settings.build {
            Build::Checked => format!("checked build, audit {}", options.audit),
            Build::Release => "release build".to_owned(),
        };
        let (guests, cpu) = (guests(system.guests.len()), output::escape(&settings.cpu));
        outln!("tabique: booting {guests} on {cpu}: {build}, {} policy", options.switch);
        if let Some(fault) = options.fault {
            outln!("tabique: injected fault {fault}: {}", fault.description());
        }

        let columns = ::console::Term::stdout().size_checked().map(|(_, columns)| columns.into());
        let watch = |guest: &'a Guest| Watched {
            guest,
            console: Console::new(&guest.name, columns),
            ending: None,
        };
        Self {
            guests: system.guests.iter().map(watch).collect(),
            reporter: Reporter::new(bundle),
            is_audited: settings.build == Build::Checked && options.audit != Audit::Off,
            totals: None,
        }
    }

    pub fn show(&mut self, record: &Record) {
        match *record {
            Record::Console { guest, bytes } => {
                if let Some(watched) = self.guests.get_mut(usize::from(guest)) {
                    output::print(watched.console.write(bytes).as_bytes());
                }
            }
            Record::Ended { guest, ending } => {
                if let Some(watched) = self.guests.get_mut(usize::from(guest)) {
                    watched.end(ending);
                }
            }
            Record::Audit(AuditRecord::Totals { actions, full_audits }) => {
                self.totals = Some((actions, full_audits));
            }
            Record::Audit(AuditRecord::Violation(_)) | Record::Log { error: true, .. } => {
                self.guests.iter_mut().for_each(Watched::flush);
                self.reporter.print(record);
            }
            _ => self.reporter.print(record),
        }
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
        if error.status != Status::BadInput {
            self.summarise();
        }
    }

    fn summarise(&mut self) {
        self.guests.iter_mut().for_each(Watched::flush);
        outln!("tabique: --- summary ---");
        for watched in &self.guests {
            outln!("tabique: {}: {}", watched.guest.name, watched.summary());
        }
    }
}

impl Watched<'_> {
    fn flush(&mut self) {
        output::print(self.console.flush().as_bytes());
    }

    fn end(&mut self, ending: Ending) {
        self.flush();
        self.ending = Some(ending);
        if ending != Ending::Exited(0) {
            outln!("tabique: {}: {ending}", self.guest.name);
        }
    }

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
