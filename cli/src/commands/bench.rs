//! `tabique bench`.

use std::path::PathBuf;

use crate::bench::costs::Part;
use crate::bench::{self, Report};
use crate::machine::{DEFAULT_CPU, Settings};
use crate::options::QemuArgs;
use crate::{Result, Status, options, overwrite};

#[derive(clap::Args)]
pub struct Args {
    /// QEMU's processor. The targets and the peers' figures are for the default
    #[arg(long, value_name = "MODEL", default_value = DEFAULT_CPU, value_parser = options::cpu)]
    cpu: String,
    #[command(flatten)]
    qemu: QemuArgs,
    /// Measure only this part of the main table
    #[arg(long, value_name = "PART", value_enum, ignore_case = true)]
    only: Option<Part>,
    /// Also measure Xen: the arm64 IMAGE given, or else Debian's, fetched into the cache
    #[arg(long, value_name = "IMAGE", value_parser = overwrite::path())]
    xen: Option<Option<PathBuf>>,
    /// Also measure large systems: costs, bookkeeping, and how long a neighbour can wait
    #[arg(long)]
    growth: bool,
    /// Also measure how the checked build's cost grows with a guest's pages (minutes)
    #[arg(long)]
    checked: bool,
    /// Also time two guests on one processor and on two, by the host's clock
    #[arg(long)]
    throughput: bool,
    /// Also measure Linux beside bare QEMU, and the default build beside the release build (minutes)
    #[arg(long)]
    linux: bool,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Status> {
    let base = &Settings { cpu: args.cpu, qemu: args.qemu.program, ..Settings::default() };
    let linux = args.linux.then(bench::whole::linux).transpose()?;
    let xen = args.xen.map(|path| bench::xen::image(path.as_deref())).transpose()?;
    let mut report = Report::new(&base.cpu);
    report.costs = bench::costs::measure(base, args.only)?;
    if let Some(image) = xen {
        report.xen = bench::xen::measure(&image, base, &report.costs)?;
    }
    if args.growth {
        errln!("tabique: measuring large systems");
        report.growth = bench::growth::release(base)?;
        report.bookkeeping = bench::bookkeeping::measure(base)?;
        report.delay = bench::delay::measure(base)?;
    }
    if args.checked {
        errln!("tabique: measuring the checked build");
        report.checked = bench::growth::checked(base)?;
    }
    if args.throughput {
        errln!("tabique: timing one processor and two; the host's other work will show in it");
        report.throughput = bench::throughput::measure(base)?;
    }
    if let Some(linux) = linux {
        errln!("tabique: booting Linux eight times");
        report.systems = bench::whole::measure(base, &linux)?;
    }
    if args.json {
        outln!("{}", serde_json::to_string_pretty(&report).expect("a report is plain data"));
    } else {
        outln!("{report}");
    }
    Ok(Status::Success)
}
