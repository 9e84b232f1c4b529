//! `tabique explore`.

use std::io::{self, IsTerminal};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use tabique_explore::{
    Bounds, Configuration, Counts, MultiCounterexample, MultiFlaw, MultiPlan, MultiProgress,
    Platform, Property,
};

use crate::options::named;
use crate::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Use the large bounds: minutes instead of seconds
    #[arg(long)]
    full: bool,
    /// Give the model this mistake, to see the search find it
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = named(MultiFlaw::ALL, MultiFlaw::name))]
    flaw: Option<MultiFlaw>,
    /// Check only this property (may be repeated)
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = named(Property::ALL, Property::name))]
    property: Vec<Property>,
    /// Search only the systems with this many processors
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=2))]
    cpus: Option<u8>,
}

pub fn run(args: Args) -> Result<Status> {
    let wanted = |property: &Property| args.property.is_empty() || args.property.contains(property);
    let properties: Vec<_> = Property::ALL.iter().copied().filter(wanted).collect();
    let needs_two = args.flaw.filter(|flaw| !matches!(flaw, MultiFlaw::Single(_)));
    let sizes = match (args.cpus, needs_two) {
        (Some(1), Some(flaw)) => {
            return Err(Error::input(format!("the flaw {} needs two processors", flaw.name())));
        }
        (Some(cpus), _) => cpus..=cpus,
        (None, Some(_)) => 2..=2,
        (None, None) => 1..=2,
    };
    for cpus in sizes {
        let mut plan = plan(cpus, args.full);
        (plan.properties, plan.flaw) = (properties.clone(), args.flaw);
        outln!(
            "{}\n\n{}\n",
            if cpus == 1 { "One processor" } else { "Two processors" },
            plan.bounds
        );
        if let Some(flaw) = plan.flaw {
            outln!("The model has the flaw {}.\n", flaw.name());
        }
        if let Some(failure) = crate::output::failure() {
            return Err(failure);
        }
        match search(&plan) {
            Ok(searches) => summarize(&searches),
            Err(counterexample) => {
                outln!("{counterexample}");
                return Ok(Status::Failed);
            }
        }
    }
    for property in properties {
        outln!("holds: {}", property.name());
    }
    outln!("\nEvery state within these bounds was visited. Larger systems were not.");
    Ok(Status::Success)
}

fn plan(cpus: u8, full: bool) -> MultiPlan {
    if cpus == 1 {
        let platforms = Configuration::all().into_iter().map(Platform::from).collect();
        return MultiPlan::new(if full { Bounds::full() } else { Bounds::quick() }, platforms);
    }
    let bounds =
        if full { Bounds::full_on_two_processors() } else { Bounds::quick_on_two_processors() };
    MultiPlan::new(bounds, Platform::all_on_two_processors())
}

type Searches = Vec<(Platform, Counts)>;

fn search(plan: &MultiPlan) -> std::result::Result<Searches, Box<MultiCounterexample>> {
    let bar = ProgressBar::no_length().with_style(
        ProgressStyle::with_template("{spinner} {human_pos} states in {elapsed}  {msg}")
            .expect("a valid template"),
    );
    let result = plan.explore(|progress| match progress {
        MultiProgress::Visited(states) => bar.inc(states),
        MultiProgress::Finished(platform, _) if io::stderr().is_terminal() => {
            bar.set_message(format!("finished {platform}"));
        }
        MultiProgress::Finished(platform, counts) => {
            errln!("tabique: finished {platform}: {} states", HumanCount(counts.states));
        }
        _ => {}
    });
    bar.finish_and_clear();
    result
}

fn summarize(searches: &Searches) {
    let width = searches.iter().map(|(it, _)| it.to_string().len()).max().unwrap_or(0);
    let row = |name: &str, cells: [&str; 4]| {
        let [states, transitions, refusals, depth] = cells;
        outln!("{name:width$} {states:>11} {transitions:>12} {refusals:>14} {depth:>6}");
    };
    let figures = |it: &Counts| [it.states, it.transitions, it.refusals, it.depth as u64];
    let print = |name: &str, figures: [u64; 4]| {
        row(
            name,
            figures.map(|figure| HumanCount(figure).to_string()).each_ref().map(String::as_str),
        );
    };
    row("guests 0 + 1, cache", ["states", "transitions", "refusals", "depth"]);
    let mut total = [0; 4];
    for (platform, counts) in searches {
        let [states, transitions, refusals, depth] = figures(counts);
        print(&platform.to_string(), figures(counts));
        total =
            [total[0] + states, total[1] + transitions, total[2] + refusals, total[3].max(depth)];
    }
    print("all", total);
    outln!();
}
