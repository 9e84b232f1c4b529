//! What a second processor gains, by the host's clock: each of QEMU's is a thread of the host's.

use serde::Serialize;
use tabique_abi::bundle::Options;

use super::rounded;
use super::system::{Job, System};
use super::table::{Row, number, yes_or_no};
use crate::Result;
use crate::machine::Settings;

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
    target: Floor,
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
        let figures = [self.one, self.two, self.ratio, self.target.at_least].map(number);
        [self.work.into()].into_iter().chain(figures).chain([yes_or_no(self.target.met)]).collect()
    }
}

pub fn measure(base: &Settings) -> Result<Vec<Throughput>> {
    let seconds = |cpus, args: &str| {
        let mut system = System::new(base);
        (system.settings.icount, system.settings.cpus) = (false, Some(cpus));
        system.options.slice_micros = Options::default().slice_micros;
        let job = Job { pages: 1, args: args.into() };
        system.run(&[job.clone(), job]).map(|counts| counts.elapsed.as_secs_f64())
    };
    let row = |(id, work, args)| {
        let (mut one, mut two) = (f64::MAX, f64::MAX);
        for _ in 0..RUNS {
            (one, two) = (one.min(seconds(1, args)?), two.min(seconds(2, args)?));
        }
        let ratio = (100.0 * one / two).floor() / 100.0;
        let target = Floor { at_least: AT_LEAST, met: ratio >= AT_LEAST };
        Ok(Throughput { id, work, one: rounded(one, 2), two: rounded(two, 2), ratio, target })
    };
    let rows = [
        ("computing", "Computing", "spin rounds=400000000"),
        ("memory-calls", "`page_pin`, `new`, `del` and `page_unpin`", "churn rounds=20000"),
    ];
    rows.into_iter().map(row).collect()
}
