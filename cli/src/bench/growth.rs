//! How costs grow with the pages that a guest has, and with the number of guests.

use serde::Serialize;
use tabique_abi::Kind;

use super::costs::CALLS;
use super::system::{Job, System};
use super::table::{Row, number, verdict};
use super::{Target, ratio};
use crate::Result;
use crate::embedded::Build;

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

pub fn release(cpu: &str) -> Result<Vec<Growth>> {
    let run = |pages, guests| System::new(cpu).calls(&CALLS.map(|(id, _)| id), pages, guests);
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
    /// With 1,000, 10,000 and 100,000 pages.
    per_action: [f64; 3],
    /// The last of those leaves out the full audits, and misses the target even so.
    lower_bound: bool,
    /// The most that ten times the pages multiplies it by.
    ratio: f64,
    target: Target,
}

impl Row for Checked {
    const HEADINGS: &[&str] =
        &["Checked build", "1,000 pages", "10,000", "100,000", "Ratio", "Target", "Met"];

    fn cells(&self) -> Vec<String> {
        let [small, medium, large] = self.per_action.map(number);
        let over = |figure| format!("{}{figure}", if self.lower_bound { "over " } else { "" });
        let figures = [small, medium, over(large), over(number(self.ratio))];
        let cells = [format!("A memory action, {}", self.id)].into_iter().chain(figures);
        cells.chain(verdict(Some(self.target))).collect()
    }
}

pub fn checked(cpu: &str) -> Result<Vec<Checked>> {
    const MOST: f64 = 2.0;
    let row = |kind: Kind| {
        let mut system = System { kind, ..System::new(cpu) };
        system.settings.build = Build::Checked;
        let cost = |measurement, pages| {
            let job = Job { pages, args: format!("{measurement} rounds={}", 10 * pages) };
            system.run(&[job])?.mean(measurement).map(f64::round)
        };
        let (small, medium) = (cost("action", 1000)?, cost("action", 10_000)?);
        // Where each exit reads every table, a whole period could take hours.
        let floor = if kind == Kind::Trusted { cost("action-floor", 100_000)? } else { 0.0 };
        let lower_bound = floor > MOST * medium;
        let large = if lower_bound { floor } else { cost("action", 100_000)? };
        let ratio = ratio(medium, small).max(ratio(large, medium));
        let (per_action, target) = ([small, medium, large], Target::new(ratio, MOST));
        Ok(Checked { id: kind.name(), per_action, lower_bound, ratio, target })
    };
    [Kind::Untrusted, Kind::Trusted].into_iter().map(row).collect()
}
