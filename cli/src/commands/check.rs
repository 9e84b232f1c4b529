//! `tabique check`.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tabique_abi::bundle::{Audit, Options};

use crate::check::cases::{self, Case, Source};
use crate::check::coverage::Coverage;
use crate::check::junit::Junit;
use crate::check::{On, Report, admit, perform, suite};
use crate::machine::Settings;
use crate::options::{MachineArgs, TraceArgs, WitnessArgs, seconds};
use crate::output::{self, escape};
use crate::scenario::session::Setup;
use crate::{Error, Result, Status, overwrite, parallel};

/// A full audit after each action takes time that grows with the square of a scenario's length.
const MOST_LINES_IN_FULL: usize = 100;

#[derive(clap::Args)]
pub struct Args {
    /// Scenario files, directories of them, or builtin:NAME [default: the built-in suite]
    #[arg(value_name = "FILE or DIR")]
    paths: Vec<PathBuf>,
    /// Name the built-in scenarios, and run none
    #[arg(long, exclusive = true)]
    list: bool,
    /// Write the built-in scenarios, or those named, into DIR (- is standard output), and run none
    #[arg(long, value_name = "DIR", value_parser = overwrite::path(), conflicts_with_all = ["junit", "trace"])]
    export: Option<PathBuf>,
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
    #[arg(long, value_name = "FILE", value_parser = overwrite::path())]
    junit: Option<PathBuf>,
    /// The most time for one scenario [default: none, but a minute for one line]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
}

pub fn run(args: Args) -> Result<Status> {
    if args.list {
        suite::list();
        return Ok(Status::Success);
    }
    let sources = cases::sources(&args.paths)?;
    if let Some(folder) = &args.export {
        return export(&sources, folder).map(|()| Status::Success);
    }
    let [thorough, quick] = [args.setup(Audit::Full)?, args.setup(Audit::Incremental)?];
    let outputs = [args.trace.output(), (overwrite::RESULTS, args.junit.as_deref())];
    overwrite::check(&outputs, &sources.iter().filter_map(Source::path).collect::<Vec<_>>())?;
    let cases = match sources.is_empty() {
        true => suite::built_in(args.machine.cpus)?,
        false => sources.into_iter().map(Source::read).collect(),
    };
    let trace = args.trace.open(args.machine.build())?.map(Mutex::new);

    let is_alone = matches!(&args.paths[..], [path] if !path.is_dir());
    let work = |index: usize| {
        let scenario = cases[index].scenario.as_ref().map_err(Error::clone);
        let is_short = scenario.as_ref().is_ok_and(|it| it.lines.len() <= MOST_LINES_IN_FULL);
        let setup = if args.paths.is_empty() && is_short { &thorough } else { &quick };
        match scenario.and_then(|scenario| admit(scenario, args.on, setup)) {
            Ok(admitted) => {
                let mut trace =
                    trace.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner));
                perform(admitted, trace.as_deref_mut())
            }
            Err(error) if is_alone => Err(error),
            // One bad file must not cost the others their results.
            Err(error) => Ok(Report::of_error(&error)),
        }
    };
    // One violation shows that a bug is caught, and one hang is all that is worth waiting for.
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

    match (&stopped, &cases[tally.statuses.len()..]) {
        (Err(error), [case, rest @ ..]) => {
            tally.junit.add(&case.title, &Report::of_error(error));
            rest.iter().for_each(|case| tally.junit.not_run(&case.title));
        }
        (_, []) if args.paths.is_empty() => tally.show_coverage(),
        (_, []) => {}
        (_, rest) => tally.leave_out(rest),
    }
    if stopped.is_ok() {
        tally.show_totals();
    }
    let junit = args.junit.as_deref();
    let written =
        junit.map_or(Ok(()), |it| output::write_file(it, tally.junit.document().as_bytes()));
    stopped.and(written)?;
    Ok(tally.statuses.into_iter().max().unwrap_or(Status::Success))
}

fn export(sources: &[Source], folder: &Path) -> Result<()> {
    let built_in = |source: &Source| match source {
        Source::BuiltIn(file) => Ok(*file),
        Source::File(path) | Source::Unreadable(path, _) => Err(Error::input(format!(
            "--export writes built-in scenarios, and {} is a file",
            path.display()
        ))
        .cure("name one as builtin:NAME; `tabique check --list` has the names")),
    };
    let files = sources.iter().map(built_in).collect::<Result<Vec<_>>>()?;
    suite::export(if files.is_empty() { suite::FILES } else { &files }, folder)
}

impl Args {
    /// `audit` is its depth unless the options choose one.
    fn setup(&self, audit: Audit) -> Result<Setup> {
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
        if let Ok(scenario) = &case.scenario {
            self.coverage.add(scenario, report.outcomes());
        }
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
