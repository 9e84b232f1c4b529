//! How costs grow with the pages that a guest has, and with the number of guests.

use serde::Serialize;
use tabique_abi::Kind;

use super::costs::CALLS;
use super::system::{Job, System};
use super::table::{Row, number, verdict};
use super::{Target, ratio};
use crate::Result;
use crate::embedded::Build;
use crate::machine::Settings;

/// One operation of the release build, in a small system and in two large ones.
#[derive(Serialize)]
pub struct Growth {
    id: &'static str,
    operation: &'static str,
    /// With 1,000 pages and 2 guests.
    base: f64,
    /// With 100,000 pages.
    more_pages: f64,
    /// With 64 guests.
    more_guests: f64,
    /// The greater of the two over the base.
    ratio: f64,
    target: Target,
}

impl Row for Growth {
    const HEADINGS: &[&str] = &[
        "Operation",
        "1,000 pages, 2 guests",
        "100,000 pages",
        "64 guests",
        "Ratio",
        "Target",
        "Met",
    ];

    fn cells(&self) -> Vec<String> {
        let figures = [self.base, self.more_pages, self.more_guests, self.ratio].map(number);
        let cells = [self.operation.into()].into_iter().chain(figures);
        cells.chain(verdict(Some(self.target))).collect()
    }
}

pub fn release(machine: &Settings) -> Result<Vec<Growth>> {
    let run = |pages, guests| System::new(machine).calls(&CALLS.map(|(id, _)| id), pages, guests);
    let (base, more_pages, more_guests) = (run(1000, 2)?, run(100_000, 2)?, run(1000, 64)?);
    let row = |(id, operation)| {
        let (base, more_pages, more_guests) =
            (base.mean(id)?, more_pages.mean(id)?, more_guests.mean(id)?);
        let ratio = ratio(more_pages.max(more_guests), base);
        let target = Target::new(ratio, 1.2);
        Ok(Growth { id, operation, base, more_pages, more_guests, ratio, target })
    };
    CALLS.into_iter().map(row).collect()
}

/// What a memory action costs on the checked build.
#[derive(Serialize)]
pub struct Checked {
    id: &'static str,
    operation: &'static str,
    /// With 1,000, 10,000 and 100,000 pages.
    per_action: [f64; 3],
    /// The most that ten times the pages multiplies it by.
    ratio: f64,
    target: Target,
}

impl Row for Checked {
    const HEADINGS: &[&str] =
        &["Checked build", "1,000 pages", "10,000", "100,000", "Ratio", "Target", "Met"];

    fn cells(&self) -> Vec<String> {
        let figures = self.per_action.into_iter().chain([self.ratio]).map(number);
        let cells = [self.operation.into()].into_iter().chain(figures);
        cells.chain(verdict(Some(self.target))).collect()
    }
}

pub fn checked(machine: &Settings) -> Result<Vec<Checked>> {
    let row = |(id, operation, kind, measurement)| {
        let mut system = System { kind, ..System::new(machine) };
        system.settings.build = Build::Checked;
        let cost = |pages| {
            let job = Job { pages, args: format!("{measurement} rounds={}", 10 * pages) };
            system.run(&[job])?.mean(measurement).map(f64::round)
        };
        let [small, medium, large] = [cost(1000)?, cost(10_000)?, cost(100_000)?];
        let ratio = ratio(medium, small).max(ratio(large, medium));
        let (per_action, target) = ([small, medium, large], Target::new(ratio, 2.0));
        Ok(Checked { id, operation, per_action, ratio, target })
    };
    let rows = [
        ("untrusted", "A memory action, untrusted", Kind::Untrusted, "action"),
        ("trusted", "A memory action, trusted", Kind::Trusted, "action"),
        ("trusted-scattered", "The same, in each table in turn", Kind::Trusted, "scattered-action"),
    ];
    rows.into_iter().map(row).collect()
}
