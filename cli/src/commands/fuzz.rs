//! `tabique fuzz`.

use std::env;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Instant;

use indicatif::ProgressBar;
use tabique_abi::Switch;
use tabique_abi::bundle::Options;

use crate::check::coverage::Coverage;
use crate::fuzz::shrink::{Failure, shrink};
use crate::fuzz::{ROUND_STEPS, Round};
use crate::machine::{Settings, qemu};
use crate::options::{MachineArgs, WitnessArgs};
use crate::output::{self, escape};
use crate::scenario::session::Setup;
use crate::scenario::words::Words;
use crate::{Result, Status, overwrite, parallel};

#[derive(clap::Args)]
pub struct Args {
    /// The same seed and steps give the same scenarios [default: a random one]
    #[arg(long, value_name = "NUMBER", value_parser = number)]
    seed: Option<u64>,
    /// How many lines to run
    #[arg(long, value_name = "COUNT", default_value = "20000", value_parser = count)]
    steps: u64,
    /// Where a scenario that fails is written [default: fuzz-SEED.scn]
    #[arg(long, short, value_name = "FILE", value_parser = overwrite::path())]
    output: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineArgs,
    #[command(flatten)]
    witness: WitnessArgs,
}

fn number(typed: &str) -> std::result::Result<u64, String> {
    Words::new("", 0, typed).number(typed).map_err(|error| error.message)
}

fn count(typed: &str) -> std::result::Result<u64, String> {
    number(typed).and_then(|count| if count > 0 { Ok(count) } else { Err("the least is 1".into()) })
}

pub fn run(args: Args) -> Result<Status> {
    overwrite::check(&[(overwrite::SCENARIO, args.output.as_deref())], &[])?;
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let settings = Settings { witness: args.witness.witness, ..args.machine.settings() };
    let setup = Setup::new(args.machine.options(Options::default())?, settings)?;
    let policies = args.machine.policy(None)?.map_or(Switch::ALL.to_vec(), |policy| vec![policy]);
    let names: Vec<_> = policies.iter().map(|policy| policy.name()).collect();
    let cpus = args.machine.cpus.filter(|cpus| *cpus > 1);
    let on = cpus.map(|cpus| format!(", on {cpus} processors")).unwrap_or_default();
    outln!("seed {seed}, {} steps, under {}{on}", args.steps, names.join(" and "));

    // The steps are shared evenly among the rounds, and every policy gets one.
    let rounds = args.steps.div_ceil(ROUND_STEPS).max(policies.len() as u64).min(args.steps);
    let work = |number: usize| {
        let mut setup = setup.clone();
        setup.options.switch = policies[number % policies.len()];
        // Once each policy has had a round, guests have their own in every other pair of rounds.
        let is_mixed = policies.len() > 1 && number / policies.len() % 2 == 1;
        let number = number as u64;
        let steps = args.steps / rounds + u64::from(number < args.steps % rounds);
        Round::run(seed, number, steps, is_mixed, setup)
    };
    let is_last = |round: &Result<Round>| !round.as_ref().is_ok_and(Round::passed);

    let (start, progress) = (Instant::now(), ProgressBar::new(args.steps));
    let (mut coverage, mut shared_lines, mut failed) = (Coverage::default(), 0, None);
    parallel::in_order(rounds as usize, parallel::cores(), work, is_last, |round| match round {
        Ok(round) if round.passed() => {
            shared_lines += round.shared_lines();
            for (scenario, report) in &round.runs {
                coverage.add(scenario, report.outcomes());
                progress.inc(scenario.lines.len() as u64);
            }
        }
        other => failed = Some(other),
    });
    progress.finish_and_clear();
    if let Some(round) = failed {
        return explain(round?, seed, &args);
    }

    let seconds = start.elapsed().as_secs_f64();
    outln!("\n{coverage}\n");
    outln!("non-interference: {shared_lines} lines gave the same results beside other neighbours");
    outln!(
        "{} steps, no difference (seed {seed}): {seconds:.1} s, {:.0} steps a second",
        progress.position(),
        progress.position() as f64 / seconds
    );
    Ok(Status::Success)
}

/// Shrinks what failed in `round`, prints it and saves it.
fn explain(round: Round, seed: u64, args: &Args) -> Result<Status> {
    if let Some(interference) = round.interference() {
        outln!("{interference}");
    }
    let Round { runs, setup } = round;
    let Some((scenario, report)) = runs.into_iter().find(|(_, it)| it.status != Status::Success)
    else {
        outln!("the model gives those results too: repeat with --seed {seed}");
        return Ok(Status::Failed);
    };
    outln!("found a difference under {}; shrinking it", setup.options.switch);

    let mut path = args.output.clone().unwrap_or_else(|| format!("fuzz-{seed}.scn").into());
    let file = path.display().to_string();
    let (status, ending) = (report.status, report.findings.last().cloned());
    let Failure { scenario, report, setup } = shrink(Failure { scenario, report, setup }, &file)?;
    outln!("\n{scenario}");
    report.findings.iter().for_each(|finding| outln!("{finding}"));
    if let Some(ending) = ending.filter(|_| status != report.status) {
        outln!("before it was shrunk, the scenario went on to this:\n{ending}");
    }

    let options = repeat(&setup);
    let text = format!("{scenario}\n# Found with seed {seed}. Check it with {options}\n");
    if overwrite::would_lose(&path, &text) {
        outln!("\n{} holds something else, and is kept", escape(&file));
        path = overwrite::beside(&path, &text);
    }
    output::write_file(&path, text.as_bytes())?;
    let file = path.display().to_string();
    let (shown, quoted) = (escape(&file), escape(output::shell_quote(&file)));
    outln!("\nsaved as {shown}; to repeat: tabique check {options} {quoted}");
    Ok(status.max(report.status))
}

/// The options that give `check` the same machine.
fn repeat(setup: &Setup) -> String {
    let (Options { switch, audit, .. }, settings) = (setup.options, &setup.settings);
    let mut words = Vec::new();
    let mut add = |option: &str, value: &dyn Display| {
        words.push(format!("{option} {}", escape(output::shell_quote(&value.to_string()))));
    };
    add("--switch", &switch);
    add("--cpu", &settings.cpu);
    settings.cpus.inspect(|cpus| add("--cpus", cpus));
    if settings.qemu != Path::new(qemu::PROGRAM) {
        add("--qemu", &settings.qemu.display());
    }
    given("--hypervisor").inspect(|image| add("--hypervisor", image));
    if !setup.is_release() {
        add("--audit", &audit);
    }
    settings.bug.inspect(|bug| add("--fault", bug));
    words.extend(setup.is_release().then(|| "--release".into()));
    words.extend(settings.witness.then(|| "--witness".into()));
    words.join(" ")
}

/// The value of `option` as it was typed, for one whose parser keeps only the file's content.
fn given(option: &str) -> Option<String> {
    let mut words = env::args_os().map(|word| word.to_string_lossy().into_owned());
    let word = words.find(|word| word.split('=').next() == Some(option))?;
    word.split_once('=').map(|(_, value)| value.to_owned()).or_else(|| words.next())
}
