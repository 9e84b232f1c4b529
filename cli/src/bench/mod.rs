//! Measurements: mostly instruction counts, taken by guests under QEMU's `-icount`.
//! `docs/performance.md` has the method.

pub mod bookkeeping;
pub mod costs;
pub mod delay;
pub mod growth;
mod interrupts;
mod monitor;
mod scratch;
mod system;
mod table;
pub mod throughput;
pub mod whole;
pub mod xen;

use std::fmt;

use serde::Serialize;

/// All that `tabique bench` measured. Its JSON is this, and its text is Markdown.
#[derive(Default, Serialize)]
pub struct Report {
    /// The version of the JSON.
    format: u32,
    cpu: String,
    pub costs: Vec<costs::Cost>,
    pub xen: Vec<xen::Comparison>,
    pub growth: Vec<growth::Growth>,
    pub bookkeeping: Vec<bookkeeping::Use>,
    pub delay: Vec<delay::Delay>,
    pub checked: Vec<growth::Checked>,
    pub throughput: Vec<throughput::Throughput>,
    pub systems: Vec<whole::Beside>,
}

impl Report {
    pub fn new(cpu: &str) -> Self {
        Self { format: 1, cpu: cpu.into(), ..Self::default() }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cpu = crate::output::escape(&self.cpu);
        write!(f, "Instructions under QEMU, not cycles: release build, `tagged`, {cpu}.")?;
        table::write(f, &self.costs)?;
        table::write(f, &self.xen)?;
        table::write(f, &self.growth)?;
        table::write(f, &self.bookkeeping)?;
        table::write(f, &self.delay)?;
        table::write(f, &self.checked)?;
        table::write(f, &self.throughput)?;
        table::write(f, &self.systems)
    }
}

/// The most that a figure may be, and whether it is within that.
#[derive(Clone, Copy, Serialize)]
struct Target {
    at_most: f64,
    met: bool,
}

impl Target {
    fn new(value: f64, at_most: f64) -> Self {
        Self { at_most, met: value <= at_most }
    }
}

/// `value` to so many decimal `places`.
fn rounded(value: f64, places: i32) -> f64 {
    (value * 10f64.powi(places)).round() / 10f64.powi(places)
}

/// `a / b`, rounded up to a hundredth, so that rounding never meets a target.
fn ratio(a: f64, b: f64) -> f64 {
    (100.0 * a / b).ceil() / 100.0
}
