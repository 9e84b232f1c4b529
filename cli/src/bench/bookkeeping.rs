//! The RAM that is not guests' data, on a machine that one guest has nearly filled.

use serde::Serialize;
use tabique_abi::PAGE_SIZE;
use tabique_abi::plan::{FRAME_RECORD_BYTES, Share};

use super::system::{Job, SPARE_PAGES, System};
use super::table::{Row, number, verdict};
use super::{Target, ratio};
use crate::Result;
use crate::image::Image;
use crate::machine::Settings;
use crate::units::GIB;

const RAM_PAGES: u64 = GIB / PAGE_SIZE;
const GUEST_PAGES: u64 = 256_000;

#[derive(Serialize)]
pub struct Use {
    id: &'static str,
    what: &'static str,
    pages: u64,
    percent: f64,
    target: Option<Target>,
}

impl Row for Use {
    const HEADINGS: &[&str] =
        &["1 GiB, with 256,000 pages pinned and mapped", "Pages", "% of RAM", "Target", "Met"];

    fn cells(&self) -> Vec<String> {
        let cells = [self.what.into(), number(self.pages as f64), number(self.percent)];
        cells.into_iter().chain(verdict(self.target)).collect()
    }
}

pub fn measure(base: &Settings) -> Result<Vec<Use>> {
    let mut system = System::new(base);
    system.settings.memory = Some(GIB);
    let counts = system.run(&[Job { pages: GUEST_PAGES, args: "tables".into() }])?;
    let image = Image::builtin("bench")?;
    let share = Share::of(&image.guest("bench", system.kind, GUEST_PAGES + SPARE_PAGES));

    let records = (RAM_PAGES * FRAME_RECORD_BYTES).div_ceil(PAGE_SIZE);
    let rest = RAM_PAGES - counts.free_at_start - records;
    let spent = counts.mean("tables")? as u64;
    let (tables, unspent) = (share.fixed_tables + spent, share.table_budget - spent);
    let row = |id, what, pages: u64, limit: Option<f64>| {
        let percent = ratio(100.0 * pages as f64, RAM_PAGES as f64);
        Use { id, what, pages, percent, target: limit.map(|limit| Target::new(percent, limit)) }
    };
    Ok(vec![
        row("frame-records", "Frame records", records, None),
        row("tables", "The guest's tables, both stages", tables, None),
        row("bookkeeping", "Bookkeeping: those two", records + tables, Some(1.0)),
        row("unspent-budget", "Table budget set aside, and not spent", unspent, None),
        row("hypervisor", "Hypervisor image and heap, and the bundle", rest, None),
    ])
}
