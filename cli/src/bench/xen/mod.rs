//! The operations that Xen also has, counted in the same way on the same QEMU.

mod machine;
mod package;

use serde::Serialize;

use self::machine::Xen;
pub use self::package::image;
use super::costs::Cost;
use super::rounded;
use super::table::{Row, number};
use crate::machine::Settings;
use crate::{Error, Result, Status};

#[derive(Serialize)]
pub struct Comparison {
    id: &'static str,
    operation: &'static str,
    tabique: f64,
    xen: f64,
    /// Xen's figure over Tabique's.
    ratio: f64,
}

impl Row for Comparison {
    const HEADINGS: &[&str] = &["Operation", "Tabique", "Xen", "Xen / Tabique"];

    fn cells(&self) -> Vec<String> {
        let figures = [self.tabique, self.xen, self.ratio].map(number);
        [self.operation.into()].into_iter().chain(figures).collect()
    }
}

/// Measures the Xen in `image`, and sets it beside our own `costs`.
pub fn measure(image: &[u8], base: &Settings, costs: &[Cost]) -> Result<Vec<Comparison>> {
    let xen = Xen::new(image, base)?;
    let [alone] = xen.run("")?;
    let calls = [
        ("psci-version", "psci-version", "`PSCI_VERSION` round trip", alone.psci_version),
        ("pin-unpin", "pin-unpin", "Give up a page and get one", alone.page),
        ("yield", "yield", "Yield, one way", yield_one_way(&xen, "")?),
        ("yield-credit", "yield", "The same, `sched=credit`", yield_one_way(&xen, "sched=credit")?),
    ];
    let interrupts =
        xen.interrupts()?.rows().map(|(id, operation, value)| (id, id, operation, value));
    let boot = [
        ("boot", "boot", "Reset to the first guest instruction", alone.boot),
        ("image", "image", "Image, in bytes", image.len() as f64),
    ];
    let compare = |(id, ours, operation, xen): (_, &str, _, f64)| {
        let tabique = costs.iter().find(|cost| cost.id == ours)?.value;
        Some(Comparison {
            id,
            operation,
            tabique,
            xen: rounded(xen, 1),
            ratio: rounded(xen / tabique, 1),
        })
    };
    Ok(calls.into_iter().chain(interrupts).chain(boot).filter_map(compare).collect())
}

fn yield_one_way(xen: &Xen, options: &str) -> Result<f64> {
    /// Each domain yields 64 times before and after its loop of 1,024.
    const MARGIN: f64 = 64.0 / 1024.0;
    let [first, second] = xen.run(options)?;
    if (first.yields_began - second.yields_began).abs() > MARGIN * first.yields {
        return Err(Error::new(
            Status::Failed,
            "cannot measure Xen: its domains did not take turns",
        ));
    }
    Ok(first.yield_one_way())
}
