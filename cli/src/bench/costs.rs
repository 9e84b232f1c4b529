//! The main table: what each operation costs, beside the best peer and the target.

use clap::ValueEnum;
use serde::Serialize;
use tabique_abi::{Kind, Switch};

use super::system::System;
use super::table::{Row, number, verdict};
use super::{Target, interrupts, ratio};
use crate::Result;
use crate::embedded::Build;
use crate::machine::Settings;

/// The `bench` guest's measurements of an untrusted guest's calls, and their names in a table.
pub(super) const CALLS: [(&str, &str); 10] = [
    ("version", "`version` round trip"),
    ("psci-version", "`PSCI_VERSION` round trip"),
    ("pin-unpin", "`page_pin` + `page_unpin`"),
    ("pin-unpin-cold", "`page_pin` + `page_unpin`, two tables made and freed"),
    ("new-del", "`new` + `del`"),
    ("new-del-batch", "`new` + `del` in a batch"),
    ("new-del-cold", "`new` + `del`, two tables made and freed"),
    ("lswitch", "`lswitch`"),
    ("console-write", "`console_write` of one byte"),
    ("yield", "Yield to another guest, one way"),
];
/// Those in which a trusted guest differs.
const TRUSTED: [&str; 6] =
    ["pin-unpin", "pin-unpin-cold", "new-del", "new-del-cold", "lswitch", "yield"];

/// Those that are counted for a guest with colours too, and how much dearer they may be there.
const COLOURED: [&str; 2] = ["pin-unpin", "new-del"];
const COLOURED_RATIO: f64 = 1.2;
const COLOURS: u16 = 2;

const TARGETS: &[(&str, f64)] = &[
    ("version", 60.0),
    ("psci-version", 60.0),
    ("pin-unpin", 1100.0),
    ("new-del", 400.0),
    ("new-del-batch", 250.0),
    ("lswitch", 120.0),
    ("yield", 450.0),
    ("flush-yield-per-line", 2.5),
    ("timer-interrupt", 180.0),
    ("distributor-read", 200.0),
    ("sgi", 500.0),
    ("timer-event", 120.0),
    ("boot", 120_000.0),
    ("image", 125_000.0),
];

/// Measured once, on cortex-a57, with Bao at 738e3dc and Xen 4.17.5.
const PEERS: &[(&str, Peer)] = &[
    ("version", Peer { name: "Bao", value: 189.0 }),
    ("psci-version", Peer { name: "Bao", value: 189.0 }),
    ("pin-unpin", Peer { name: "Xen", value: 5773.0 }),
    ("yield", Peer { name: "Xen", value: 2787.0 }),
    ("timer-interrupt", Peer { name: "Bao", value: 208.0 }),
    ("distributor-read", Peer { name: "Bao", value: 226.0 }),
    ("sgi", Peer { name: "Bao", value: 819.0 }),
    ("boot", Peer { name: "Bao", value: 523_904.0 }),
    ("image", Peer { name: "Bao", value: 94_208.0 }),
];

#[derive(Serialize)]
pub struct Cost {
    pub(super) id: String,
    pub(super) operation: String,
    pub(super) value: f64,
    best_peer: Option<Peer>,
    target: Option<Target>,
}

#[derive(Clone, Copy, Serialize)]
struct Peer {
    name: &'static str,
    value: f64,
}

fn look_up<T: Copy>(table: &[(&str, T)], id: &str) -> Option<T> {
    table.iter().find(|(known, _)| *known == id).map(|&(_, value)| value)
}

impl Cost {
    fn new(id: &str, operation: &str, value: f64) -> Self {
        Self {
            id: id.into(),
            operation: operation.into(),
            value,
            best_peer: look_up(PEERS, id),
            target: look_up(TARGETS, id).map(|at_most| Target::new(value, at_most)),
        }
    }
}

impl Row for Cost {
    const HEADINGS: &[&str] = &["Operation", "Tabique", "Best peer", "Target", "Met"];

    fn cells(&self) -> Vec<String> {
        let peer = self.best_peer.map(|peer| format!("{} {}", peer.name, number(peer.value)));
        let cells = [self.operation.clone(), number(self.value), peer.unwrap_or_default()];
        cells.into_iter().chain(verdict(self.target)).collect()
    }
}

/// Some of the table's rows.
#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub enum Part {
    Calls,
    Interrupts,
    Boot,
}

/// The whole table, or `only` one part.
pub fn measure(base: &Settings, only: Option<Part>) -> Result<Vec<Cost>> {
    let parts = Part::value_variants().iter().filter(|part| only.is_none_or(|it| it == **part));
    let rows = parts.map(|part| match part {
        Part::Calls => calls(base),
        Part::Interrupts => interrupts(base),
        Part::Boot => boot(base),
    });
    Ok(rows.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

fn calls(base: &Settings) -> Result<Vec<Cost>> {
    let mut costs = Vec::new();

    let plain = System::new(base).calls(&CALLS.map(|(id, _)| id), 1, 2)?;
    for (id, operation) in CALLS {
        costs.push(Cost::new(id, operation, plain.mean(id)?));
    }

    let mut flush = System::new(base);
    flush.options.switch = Switch::Flush;
    let counts = flush.calls(&["cache-lines", "lswitch", "yield"], 1, 2)?;
    let (switch, lines) = (counts.mean("yield")?, counts.mean("cache-lines")?);
    costs.push(Cost::new("flush-yield", "Under `flush`: yield, one way", switch));
    // Some of QEMU's processors describe no cache.
    if lines > 0.0 {
        let per_line = format!("Under `flush`: yield, for each of {} cache lines", number(lines));
        costs.push(Cost::new("flush-yield-per-line", &per_line, ratio(switch, lines)));
    }
    costs.push(Cost::new("flush-lswitch", "Under `flush`: `lswitch`", counts.mean("lswitch")?));

    if lines > 0.0 {
        let coloured = System { colours: COLOURS, ..System::new(base) }.calls(&COLOURED, 1, 1)?;
        for (id, operation) in CALLS.into_iter().filter(|(id, _)| COLOURED.contains(id)) {
            let (value, at_most) = (coloured.mean(id)?, (COLOURED_RATIO * plain.mean(id)?).floor());
            let cost = Cost::new(
                &format!("coloured-{id}"),
                &format!("With {COLOURS} colours: {operation}"),
                value,
            );
            costs.push(Cost { target: Some(Target::new(value, at_most)), ..cost });
        }
    }

    let counts = System { kind: Kind::Trusted, ..System::new(base) }.calls(&TRUSTED, 1, 2)?;
    for (id, operation) in CALLS.into_iter().filter(|(id, _)| TRUSTED.contains(id)) {
        let operation = format!("Trusted: {}", operation.replace("Yield", "yield"));
        costs.push(Cost::new(&format!("trusted-{id}"), &operation, counts.mean(id)?));
    }
    Ok(costs)
}

fn interrupts(base: &Settings) -> Result<Vec<Cost>> {
    let rows = interrupts::unmodified(base)?.rows();
    let event = "The timer's deadline to the handler of its event";
    let rows = rows.into_iter().chain([("timer-event", event, interrupts::timer_event(base)?)]);
    Ok(rows.map(|(id, operation, value)| Cost::new(id, operation, value)).collect())
}

fn boot(base: &Settings) -> Result<Vec<Cost>> {
    Ok(vec![
        Cost::new("boot", "Reset to the first guest instruction", System::new(base).boot_count()?),
        Cost::new("image", "Image, in bytes", Build::Release.image().len() as f64),
    ])
}
