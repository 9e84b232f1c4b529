//! `tabique explore`.

use std::io::{self, IsTerminal};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use tabique_explore::{Bounds, Configuration, Counts, Flaw, Plan, Progress, Property};

use crate::options::named;
use crate::{Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Use the large bounds: minutes instead of seconds
    #[arg(long)]
    full: bool,
    /// Give the model this mistake, to see the search find it
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = named(Flaw::ALL, Flaw::name))]
    flaw: Option<Flaw>,
    /// Check only this property (may be repeated)
    #[arg(long, value_name = "NAME", ignore_case = true,
        value_parser = named(Property::ALL, Property::name))]
    property: Vec<Property>,
}

pub fn run(args: Args) -> Result<Status> {
    let wanted = |property: &Property| args.property.is_empty() || args.property.contains(property);
    let plan = Plan {
        bounds: if args.full { Bounds::full() } else { Bounds::quick() },
        properties: Property::ALL.iter().copied().filter(wanted).collect(),
        flaw: args.flaw,
    };
    outln!("{}\n", plan.bounds);
    if let Some(flaw) = plan.flaw {
        outln!("The model has the flaw {}.\n", flaw.name());
    }
    if let Some(failure) = crate::output::failure() {
        return Err(failure);
    }

    let bar = ProgressBar::no_length().with_style(
        ProgressStyle::with_template("{spinner} {human_pos} states in {elapsed}  {msg}")
            .expect("a valid template"),
    );
    let result = plan.explore(|progress| match progress {
        Progress::Visited(states) => bar.inc(states),
        Progress::Finished(configuration, _) if io::stderr().is_terminal() => {
            bar.set_message(format!("finished {configuration}"));
        }
        Progress::Finished(configuration, counts) => {
            errln!("tabique: finished {configuration}: {} states", HumanCount(counts.states));
        }
    });
    bar.finish_and_clear();

    match result {
        Ok(counts) => {
            summarize(&plan, &counts);
            Ok(Status::Success)
        }
        Err(counterexample) => {
            outln!("{counterexample}");
            Ok(Status::Failed)
        }
    }
}

fn summarize(plan: &Plan, searches: &[(Configuration, Counts)]) {
    let row = |name: &str, cells: [&str; 4]| {
        let [states, transitions, refusals, depth] = cells;
        outln!("{name:41} {states:>11} {transitions:>12} {refusals:>14} {depth:>6}");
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
    for (configuration, counts) in searches {
        let [states, transitions, refusals, depth] = figures(counts);
        print(&configuration.to_string(), figures(counts));
        total =
            [total[0] + states, total[1] + transitions, total[2] + refusals, total[3].max(depth)];
    }
    print("all", total);
    outln!();
    for property in &plan.properties {
        outln!("holds: {}", property.name());
    }
    outln!("\nEvery state within these bounds was visited. Larger systems were not.");
}
