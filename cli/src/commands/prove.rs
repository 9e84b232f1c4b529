//! `tabique prove`.

use std::fs;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use tabique_explore::MultiFlaw;
use tabique_prove::{
    Condition, Mistake, Plan, Progress, Report, Solver, Theorem, Variant, action_names,
};

use crate::options::{named, seconds};
use crate::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Give the model this mistake, to see the proof fail
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = named(MultiFlaw::ALL, MultiFlaw::name))]
    flaw: Option<MultiFlaw>,
    /// Leave out the condition on this line of model/src/step.rs, to see what rests on it
    #[arg(long, value_name = "LINE", conflicts_with = "flaw")]
    without: Option<u32>,
    /// Prove only this property, and what it rests on (may be repeated)
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = named(Theorem::ALL, Theorem::name))]
    property: Vec<Theorem>,
    /// Prove only for this cache variant (may be repeated)
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = named(Variant::ALL, Variant::name))]
    variant: Vec<Variant>,
    /// Prove only for this action (may be repeated)
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = PossibleValuesParser::new(action_names()))]
    action: Vec<String>,
    /// Also write the queries as SMT-LIB files, in this new or empty folder
    #[arg(long, value_name = "DIR")]
    smt: Option<PathBuf>,
    /// Fail if the solver takes longer than this for one query
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = seconds)]
    timeout: Duration,
}

pub fn run(args: Args) -> Result<Status> {
    let mistake = match args.without {
        Some(line) => Some(Mistake::Without(condition(line)?)),
        None => args.flaw.map(Mistake::Flaw),
    };
    let mut solver = Solver::find().ok_or_else(|| {
        Error::input("the proof needs the solver z3, which is not on PATH")
            .cure("run `scripts/setup --solver` in Tabique's folder, or `pip install z3-solver`")
    })?;
    let version = solver.version().map_err(Error::input)?;
    solver.time_out = args.timeout;
    args.smt.as_deref().map(make_folder).transpose()?;

    let mut plan = Plan::new(solver);
    plan.theorems.retain(|it| args.property.is_empty() || args.property.contains(it));
    plan.variants.retain(|it| args.variant.is_empty() || args.variant.contains(it));
    if !args.action.is_empty() {
        plan.actions.retain(|it| args.action.iter().any(|name| name.eq_ignore_ascii_case(it)));
    }
    (plan.mistake, plan.smt) = (mistake, args.smt);

    outln!("The solver is {}.\n", version.escape_debug());
    match mistake {
        Some(Mistake::Flaw(flaw)) => outln!("The model has the flaw {}.\n", flaw.name()),
        Some(Mistake::Without(condition)) => outln!("The model lacks {condition}\n"),
        _ => {}
    }
    if let Some(failure) = crate::output::failure() {
        return Err(failure);
    }
    let report = prove(&plan);
    if let Some(failure) = &report.failure {
        outln!("{failure}\n");
    }
    summarize(&plan, &report);
    Ok(if report.failure.is_some() { Status::Failed } else { Status::Success })
}

fn condition(line: u32) -> Result<Condition> {
    let all = Condition::all();
    if let Some(condition) = all.iter().find(|it| it.line() == line) {
        return Ok(*condition);
    }
    for condition in all {
        outln!("{condition}");
    }
    let error = Error::input(format!("line {line} of model/src/step.rs is not a condition"));
    Err(error.cure("choose one of the lines above"))
}

fn make_folder(path: &Path) -> Result<()> {
    let cannot = |cause| Error::file("write to", path, cause);
    fs::create_dir_all(path).map_err(cannot)?;
    if fs::read_dir(path).map_err(cannot)?.next().is_some() {
        let error = Error::file("write to", path, "it is not empty");
        return Err(error.cure("give --smt a new folder"));
    }
    Ok(())
}

fn prove(plan: &Plan) -> Report {
    let bar = ProgressBar::no_length().with_style(
        ProgressStyle::with_template("{bar:30} {pos}/{len} in {elapsed}  {msg}")
            .expect("a valid template"),
    );
    let report = plan.prove(|Progress { done, of, variant, subject, .. }| {
        if io::stderr().is_terminal() {
            bar.set_length(of as u64);
            bar.set_message(format!("{subject}, {}", variant.name()));
            bar.inc(1);
        } else {
            errln!("tabique: finished {done} of {of}: {subject}, {}", variant.name());
        }
    });
    bar.finish_and_clear();
    report
}

fn summarize(plan: &Plan, report: &Report) {
    let row = |name: &str, cell: &dyn Fn(Variant) -> String| {
        let cells: String = plan.variants.iter().map(|&it| format!("  {:12}", cell(it))).collect();
        outln!("{name:18}{}", cells.trim_end());
    };
    row("", &|variant| variant.name().into());
    for theorem in plan.needed() {
        row(theorem.name(), &|variant| report.verdict(theorem, variant).to_string());
    }
    let queries = HumanCount(report.queries as u64);
    if report.failure.is_some() {
        outln!("\nThe proof stopped at its first failure, after {queries} queries.");
    } else if plan.actions.len() < action_names().count() {
        outln!("\nProved in {queries} queries, but only for: {}.", plan.actions.join(", "));
    } else {
        outln!("\nProved in {queries} queries, for any number of guests, pages and processors.");
    }
}
