//! Trace files: JSON Lines, one [`Line`] each. A file holds one run or several, and each run goes
//! from a [`Line::Header`] to a [`Line::End`]. A run with no end was cut short.

mod reader;
mod writer;

use std::ops::Not;

use serde::{Deserialize, Serialize};
use tabique_abi::bundle::{self, Audit};
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::manifest::Manifest;
use tabique_abi::trace::{Event, Violation};
use tabique_abi::{GuestId, Kind, Switch};
use tabique_witness::Simulated;

pub use self::reader::{Run, parse, read};
pub use self::writer::Writer;
use crate::embedded::Build;
use crate::machine::Settings;

/// What [`Header::format`] says.
pub const FORMAT: &str = "tabique-trace";
/// The newest version of the format. A run is written in the oldest that can hold it.
pub const VERSION: u32 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Line {
    Header(Header),
    Event(Event),
    /// The events that follow happened on this processor. At first they are processor 0's.
    Processor(u8),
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
    /// The witness's TLBs and caches, as they are from here on.
    Simulated(Simulated),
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
    /// The machine's processors.
    #[serde(default = "one", skip_serializing_if = "is_one")]
    pub cpus: u8,
    /// Whether the witness judged the run.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub witness: bool,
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
    /// Its own policy, if it is not the machine's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub policy: Option<Switch>,
}

/// The scenario line that caused the events since the last marker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Marker {
    pub file: String,
    pub line: usize,
    pub text: String,
    /// What the machine answered, as a scenario would write it.
    pub outcome: String,
    /// What the line had to give. In the shell, a line may expect nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected: Option<String>,
    /// What the model gave, if that is not the machine's answer.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub failed: bool,
    /// Which condition refused it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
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
        let guest = |(guest, id): (&bundle::Guest, GuestId)| Guest {
            name: guest.name.into(),
            kind: guest.kind,
            quota: guest.quota,
            policy: Some(bundle.switch_of(id)).filter(|own| *own != bundle.options.switch),
        };
        let guests: Vec<Guest> = bundle.guests.iter().zip(0..=GuestId::MAX).map(guest).collect();
        let (cpus, witness) = (bundle.extras.cpus, settings.witness);
        let is_plain = cpus == 1 && !witness && guests.iter().all(|it| it.policy.is_none());
        Self {
            format: FORMAT.into(),
            version: if is_plain { 1 } else { VERSION },
            source: source.into(),
            build: settings.build,
            policy: bundle.options.switch,
            audit: if settings.build == Build::Release { Audit::Off } else { bundle.options.audit },
            cpu: settings.cpu.clone(),
            fault: bundle.bug().map(|bug| bug.name().into()),
            cpus,
            witness,
            guests,
        }
    }
}

fn one() -> u8 {
    1
}

fn is_one(count: &u8) -> bool {
    *count == 1
}
