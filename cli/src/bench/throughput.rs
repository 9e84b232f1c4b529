//! What a second processor gains, by the host's clock: each of QEMU's is a thread of the host's.

use serde::Serialize;
use tabique_abi::bundle::Options;

use super::rounded;
use super::system::{Job, System};
use super::table::{Row, number, yes_or_no};
use crate::Result;
use crate::machine::{Settings, qemu};

const AT_LEAST: f64 = 1.7;
/// The host's other work only ever adds time, so the shortest of these runs counts.
const RUNS: usize = 3;

#[derive(Serialize)]
pub struct Throughput {
    id: &'static str,
    work: &'static str,
    /// Seconds for the same work, on one processor and on two.
    one: f64,
    two: f64,
    /// Rounded down.
    ratio: f64,
    target: Option<Floor>,
}

/// The least that a figure may be, and whether it reaches that.
#[derive(Serialize)]
struct Floor {
    at_least: f64,
    met: bool,
}

impl Row for Throughput {
    const HEADINGS: &[&str] =
        &["Two guests, in seconds", "One processor", "Two", "Throughput", "At least", "Met"];

    fn cells(&self) -> Vec<String> {
        let figures = [self.one, self.two, self.ratio].map(number);
        let target = self.target.as_ref().map(|it| [number(it.at_least), yes_or_no(it.met)]);
        [self.work.into()].into_iter().chain(figures).chain(target.unwrap_or_default()).collect()
    }
}

pub fn measure(base: &Settings) -> Result<Vec<Throughput>> {
    let seconds = |cpus, args: &str| {
        let mut system = System::new(base);
        (system.settings.icount, system.settings.cpus) = (false, Some(cpus));
        // As on two processors, or one would look slower than it is.
        system.settings.cpu = qemu::without_pmu(&base.cpu);
        system.options.slice_micros = Options::default().slice_micros;
        let job = Job { pages: 1, args: args.into() };
        system.run(&[job.clone(), job]).map(|counts| counts.elapsed.as_secs_f64())
    };
    let row = |(id, work, args, floor): (_, _, _, Option<f64>)| {
        let (mut one, mut two) = (f64::MAX, f64::MAX);
        for _ in 0..RUNS {
            (one, two) = (one.min(seconds(1, args)?), two.min(seconds(2, args)?));
        }
        let ratio = (100.0 * one / two).floor() / 100.0;
        let target = floor.map(|at_least| Floor { at_least, met: ratio >= at_least });
        Ok(Throughput { id, work, one: rounded(one, 2), two: rounded(two, 2), ratio, target })
    };
    let rows = [
        ("computing", "Computing", "spin rounds=400000000", Some(AT_LEAST)),
        ("memory-batches", "Memory calls, in batches", "churn-batches rounds=1000", Some(AT_LEAST)),
        ("memory-calls", "Memory calls, one at a time", "churn rounds=80000", Some(AT_LEAST)),
        // The hypervisor shares nothing between these calls, so this row measures QEMU.
        ("version", "`version`, which takes no lock", "version rounds=500000", None),
    ];
    rows.into_iter().map(row).collect()
}
