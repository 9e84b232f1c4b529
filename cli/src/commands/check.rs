//! `tabique check`.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tabique_abi::bundle::{Audit, Options};

use crate::check::coverage::Coverage;
use crate::check::junit::Junit;
use crate::check::suite::{self, Case};
use crate::check::{On, Report, check};
use crate::machine::Settings;
use crate::options::{MachineArgs, TraceArgs, WitnessArgs, seconds};
use crate::output::{self, escape};
use crate::scenario::session::Setup;
use crate::{Error, Result, Status, overwrite, parallel};

#[derive(clap::Args)]
pub struct Args {
    /// Scenario files, or directories of them [default: the built-in suite]
    #[arg(value_name = "FILE or DIR")]
    paths: Vec<PathBuf>,
    /// What performs the scenarios
    #[arg(long, value_enum, ignore_case = true, default_value = "both")]
    on: On,
    #[command(flatten)]
    machine: MachineArgs,
    #[command(flatten)]
    witness: WitnessArgs,
    #[command(flatten)]
    trace: TraceArgs,
    /// Write the results to FILE too, as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// The most time for one scenario [default: none, but a minute for one line]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

pub fn run(args: Args) -> Result<Status> {
    let setup = args.setup()?;
    let files = suite::files(&args.paths)?;
    let cases = if files.is_empty() { suite::built_in()? } else { suite::named(&files)? };
    let outputs = [args.trace.output(), (overwrite::RESULTS, args.junit.as_deref())];
    overwrite::check(&outputs, &files)?;
    let trace = args.trace.open(args.machine.build())?.map(Mutex::new);

    let work = |index: usize| {
        let mut trace = trace.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner));
        check(&cases[index].scenario, args.on, &setup, trace.as_deref_mut())
    };
    // One violation shows that a fault is caught, and one hang is all that is worth waiting for.
    let is_last = |result: &Result<Report>| {
        result.as_ref().map_or(true, |report| {
            (args.machine.fault.is_some() || args.machine.hypervisor.is_some())
                && (report.is_violation() || report.status == Status::TimedOut)
        })
    };
    let threads = if trace.is_some() { 1 } else { parallel::cores() };
    let (mut tally, mut stopped) = (Tally::default(), Ok(()));
    parallel::in_order(cases.len(), threads, work, is_last, |result| {
        stopped = result.map(|report| tally.add(&cases[tally.statuses.len()], &report));
    });
    stopped?;

    match &cases[tally.statuses.len()..] {
        [] if args.paths.is_empty() => tally.show_coverage(),
        [] => {}
        rest => tally.leave_out(rest),
    }
    tally.show_totals();
    if let Some(path) = &args.junit {
        output::write_file(path, tally.junit.document().as_bytes())?;
    }
    Ok(tally.statuses.into_iter().max().unwrap_or(Status::Success))
}

impl Args {
    fn setup(&self) -> Result<Setup> {
        let (tracing, witness) = (self.trace.trace.is_some(), self.witness.witness);
        let of_the_machine = [
            (tracing, "--trace"),
            (self.machine.fault.is_some(), "--fault"),
            (witness, "--witness"),
        ];
        if self.on == On::Model
            && let Some((_, option)) = of_the_machine.iter().find(|it| it.0)
        {
            return Err(Error::input(format!(
                "{option} needs the machine, and --on model has none"
            ))
            .cure("leave out one of the two"));
        }
        let audit = if self.paths.is_empty() { Audit::Full } else { Audit::Incremental };
        let options =
            self.machine.options(Options { audit, trace: tracing, ..Options::default() })?;
        Setup::new(options, Settings { timeout: self.timeout, witness, ..self.machine.settings() })
    }
}

/// Prints the results as they come, and keeps count.
#[derive(Default)]
struct Tally {
    statuses: Vec<Status>,
    skipped_lines: usize,
    coverage: Coverage,
    junit: Junit,
}

impl Tally {
    fn add(&mut self, case: &Case, report: &Report) {
        let verdict = if report.status == Status::Success { "ok" } else { "FAIL" };
        let skipped = match report.skipped() {
            0 => String::new(),
            lines => format!(" (hyper lines skipped: {lines})"),
        };
        outln!("{verdict:4}  {}{skipped}", escape(&case.title));
        report.findings.iter().for_each(|finding| outln!("      {finding}"));
        self.statuses.push(report.status);
        self.skipped_lines += report.skipped();
        self.coverage.add(&case.scenario, report.outcomes());
        self.junit.add(&case.title, report);
    }

    fn leave_out(&mut self, cases: &[Case]) {
        outln!("stopped here; scenarios not run: {}", cases.len());
        cases.iter().for_each(|case| self.junit.not_run(&case.title));
    }

    fn show_coverage(&mut self) {
        outln!("\n{}\n", self.coverage);
        let gaps: Vec<_> =
            self.coverage.gaps().iter().map(|it| format!("never ran: {it}")).collect();
        if !gaps.is_empty() {
            outln!("FAIL  coverage\n      {}", gaps.join("\n      "));
            self.statuses.push(Status::Failed);
            self.junit.failure("coverage", 0.0, &gaps);
        }
    }

    fn show_totals(&self) {
        let passed = self.statuses.iter().filter(|status| **status == Status::Success).count();
        let failed = self.statuses.len() - passed;
        match self.skipped_lines {
            0 => outln!("{passed} passed, {failed} failed"),
            skipped => outln!("{passed} passed, {failed} failed, {skipped} skipped"),
        }
    }
}
