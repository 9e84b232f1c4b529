//! Trace files: JSON Lines, one [`Line`] each. A file holds one run or several, and each run goes
//! from a [`Line::Header`] to a [`Line::End`]. A run with no end was cut short.

mod reader;
mod writer;

use serde::{Deserialize, Serialize};
use tabique_abi::bundle::Audit;
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::manifest::Manifest;
use tabique_abi::trace::{Event, Violation};
use tabique_abi::{GuestId, Kind, Switch};

pub use self::reader::{Run, parse, read};
pub use self::writer::Writer;
use crate::embedded::Build;
use crate::machine::Settings;

/// What [`Header::format`] says.
pub const FORMAT: &str = "tabique-trace";
/// The version of the format.
pub const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Line {
    Header(Header),
    Event(Event),
    /// What a guest wrote, not always in whole lines. Invalid UTF-8 has become U+FFFD.
    Console {
        guest: GuestId,
        text: String,
    },
    Ended {
        guest: GuestId,
        ending: Ending,
    },
    Violation(Violation),
    /// A line of the hypervisor's own.
    Log {
        error: bool,
        text: String,
    },
    /// How much the audit did.
    Totals {
        actions: u64,
        full_audits: u64,
    },
    Marker(Marker),
    End(End),
}

/// The first line of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub format: String,
    pub version: u32,
    /// The system file or the scenario.
    pub source: String,
    pub build: Build,
    pub policy: Switch,
    pub audit: Audit,
    pub cpu: String,
    /// A name, so that a trace outlives the list of faults.
    pub fault: Option<String>,
    /// Other lines name a guest by its place here.
    pub guests: Vec<Guest>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guest {
    pub name: String,
    pub kind: Kind,
    /// In pages.
    pub quota: u64,
}

/// The scenario line that caused the events since the last marker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Marker {
    pub file: String,
    pub line: usize,
    pub text: String,
    /// What the machine answered, as a scenario would write it.
    pub outcome: String,
}

/// The last line of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum End {
    /// The hypervisor's last word.
    Verdict(Verdict),
    /// Why the host never heard it: a time-out, a signal, or QEMU's death.
    Aborted(String),
}

impl Header {
    pub fn new(source: &str, bundle: &Manifest, settings: &Settings) -> Self {
        let guests = bundle.guests.iter();
        Self {
            format: FORMAT.into(),
            version: VERSION,
            source: source.into(),
            build: settings.build,
            policy: bundle.options.switch,
            audit: if settings.build == Build::Release { Audit::Off } else { bundle.options.audit },
            cpu: settings.cpu.clone(),
            fault: bundle.bug().map(|bug| bug.name().into()),
            guests: guests
                .map(|guest| Guest {
                    name: guest.name.into(),
                    kind: guest.kind,
                    quota: guest.quota,
                })
                .collect(),
        }
    }
}
