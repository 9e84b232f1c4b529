//! `tabique bench`.

use std::path::PathBuf;

use crate::bench::{self, Report};
use crate::machine::DEFAULT_CPU;
use crate::{Result, Status, options};

#[derive(clap::Args)]
pub struct Args {
    /// QEMU's processor. The targets and the peers' figures are for the default
    #[arg(long, value_name = "MODEL", default_value = DEFAULT_CPU, value_parser = options::cpu)]
    cpu: String,
    /// Also measure Xen: the arm64 IMAGE given, or else Debian's, fetched into the cache
    #[arg(long, value_name = "IMAGE")]
    xen: Option<Option<PathBuf>>,
    /// Also measure large systems: costs, bookkeeping, and how long a neighbour can wait
    #[arg(long)]
    growth: bool,
    /// Also measure how the checked build's cost grows with a guest's pages (minutes)
    #[arg(long)]
    checked: bool,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Status> {
    let cpu = &args.cpu;
    let xen = args.xen.map(|path| bench::xen::image(path.as_deref())).transpose()?;
    let mut report = Report::new(cpu);
    report.costs = bench::costs::measure(cpu)?;
    if let Some(image) = xen {
        report.xen = bench::xen::measure(&image, cpu, &report.costs)?;
    }
    if args.growth {
        errln!("tabique: measuring large systems");
        report.growth = bench::growth::release(cpu)?;
        report.bookkeeping = bench::bookkeeping::measure(cpu)?;
        report.delay = bench::delay::measure(cpu)?;
    }
    if args.checked {
        errln!("tabique: measuring the checked build");
        report.checked = bench::growth::checked(cpu)?;
    }
    if args.json {
        outln!("{}", serde_json::to_string_pretty(&report).expect("a report is plain data"));
    } else {
        outln!("{report}");
    }
    Ok(Status::Success)
}
