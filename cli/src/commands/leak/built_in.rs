//! `tabique leak` with no system: the built-in spy and victim, on five machines.

use super::{Args, Report};
use crate::leak::{self, Key, MACHINES, Picture, Trial};
use crate::{Error, Result, Status, parallel};

const LEGEND: [&str; 2] = [
    "The spy's misses in the last-level cache. Across: time, a key digit to a column. Down: sets, by their place in a page.",
    "Grey: lines that miss in most rounds. Orange: lines that miss in this round, and not in most.",
];

pub fn show(args: &Args, report: &mut Report) -> Result<(Status, Picture)> {
    if args.machine.cpus.is_some() || args.machine.switch.is_some() {
        return Err(Error::input(
            "the five built-in machines have their own processors and policies",
        )
        .cure("leave out --cpus and --switch, or name a system file"));
    }
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let mut random = fastrand::Rng::with_seed(seed);
    let keys = [(); 2].map(|()| Key(random.u128(..)));

    let mut trials = Ok(Vec::new());
    parallel::in_order(
        MACHINES.len(),
        parallel::cores(),
        |index| MACHINES[index].try_with(keys, &args.machine, args.timeout),
        Result::is_err,
        |trial| match (&mut trials, trial) {
            (Ok(trials), Ok(trial)) => {
                if trials.is_empty() {
                    introduce(report, keys, seed, &args.machine.cpu);
                }
                report.say(row(trials.len(), &trial));
                trials.push(trial);
            }
            (_, trial) => trials = trial.map(|_| Vec::new()),
        },
    );
    let trials = trials?;

    let numbered = || (1..).zip(MACHINES.iter().zip(&trials));
    report.say("");
    let mut status = Status::Success;
    for (number, (setup, _)) in numbered().filter(|(_, (setup, it))| !it.is_as_expected(setup)) {
        let should = if setup.should_leak { "give both keys away" } else { "show no difference" };
        report.say(format!("FAILED: machine {number} should {should}"));
        status = Status::Failed;
    }
    if status == Status::Success {
        report.say(format!(
            "As expected. Identical sequences tell the spy nothing, and a blind guess gets about {} bits.",
            Key::BITS / 2
        ));
    }
    let chart = |(number, (setup, trial)): (u8, (&leak::Setup, _))| {
        leak::chart_of_keys(format!("{number}. {}", setup.name), trial)
    };
    Ok((status, Picture { legend: LEGEND, charts: numbered().map(chart).collect() }))
}

fn introduce(report: &mut Report, keys: [Key; 2], seed: u64, cpu: &str) {
    report.say(
        "A victim looks up tables by a key, and a spy reads the key from its own cache misses.",
    );
    report.say(format!(
        "The caches are simulated, with the sizes of {cpu}'s. Seed {seed} gives two keys:"
    ));
    report.say(format!("{} and {}.", keys[0], keys[1]));
    report.say("");
    let bits = format!("Right of {} bits", Key::BITS);
    report.say(columns("", ["Machine", &bits, "Accesses", "Two sequences"]));
}

fn row(index: usize, trial: &Trial) -> String {
    let [one, other] = trial.bits();
    let (bits, accesses) = (format!("{one:>3} and {other:>3}"), trial.accesses.to_string());
    columns(&(index + 1).to_string(), [MACHINES[index].name, &bits, &accesses, trial.sequences()])
}

fn columns(number: &str, [machine, bits, accesses, sequences]: [&str; 4]) -> String {
    format!("{number:<2} {machine:<39} {bits:>17}  {accesses:>8}  {sequences}")
}
