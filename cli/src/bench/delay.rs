//! How long the hypervisor's work for one guest can keep another waiting.

use serde::Serialize;
use tabique_abi::{PAGE_SIZE, Switch};

use super::Target;
use super::system::{Job, System};
use super::table::{Row, number, verdict};
use crate::Result;
use crate::machine::Settings;
use crate::units::GIB;

/// Shorter than the default, so that more slices end inside each piece of work.
const SLICE_MICROS: u64 = 1000;
const SLICE_INSTRUCTIONS: f64 = SLICE_MICROS as f64 * 1000.0;

#[derive(Serialize)]
pub struct Delay {
    id: &'static str,
    work: &'static str,
    /// The longest time from a neighbour's `yield` to its next turn.
    longest_wait: f64,
    /// How much longer that is than beside a guest that only computes, under the same policy.
    delay: f64,
    /// One slice.
    target: Target,
}

impl Row for Delay {
    const HEADINGS: &[&str] =
        &["The other guest, with a 1 ms slice", "Longest wait", "Delay", "Target", "Met"];

    fn cells(&self) -> Vec<String> {
        let cells = [self.work.into(), number(self.longest_wait), number(self.delay)];
        cells.into_iter().chain(verdict(Some(self.target))).collect()
    }
}

pub fn measure(base: &Settings) -> Result<Vec<Delay>> {
    use Switch::{Flush, Tagged};
    let wait = |switch, pages, args: &str| {
        let mut system = System::new(base);
        system.options.switch = switch;
        system.options.slice_micros = SLICE_MICROS;
        let jobs = [Job { pages: 1, args: "wait".into() }, Job { pages, args: args.into() }];
        system.run(&jobs)?.mean("wait")
    };
    let spin = "spin rounds=2000000";
    let (tagged, flush) = (wait(Tagged, 1, spin)?, wait(Flush, 1, spin)?);
    let row = |id, work, switch, pages, args| {
        let longest_wait = wait(switch, pages, args)?;
        let delay = (longest_wait - if switch == Flush { flush } else { tagged }).max(0.0);
        Ok(Delay { id, work, longest_wait, delay, target: Target::new(delay, SLICE_INSTRUCTIONS) })
    };
    [
        row("pins", "Batches of 512 pins or unpins", Tagged, 1, "pin-batches rounds=64"),
        row("lswitches", "Batches of 512 `lswitch`, `flush`", Flush, 1, "lswitch-batches rounds=2"),
        row("flood", "Floods the console", Tagged, 1, "flood rounds=32"),
        row("teardown", "Pins and maps 1 GiB, and exits", Tagged, GIB / PAGE_SIZE, ""),
    ]
    .into_iter()
    .collect()
}
