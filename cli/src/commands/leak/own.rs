//! `tabique leak SYSTEM.toml`: the user's own guests and secrets.

use super::{Args, Report};
use crate::leak::{self, Difference, Experiment, Picture, Run};
use crate::{Error, Result, Status};

const LEGEND: [&str; 2] = [
    "The observer's misses. Across: time, counted in its own accesses. Down: sets.",
    "Grey misses are in both runs. Orange ones are in this run, and not in the one beside it.",
];

/// Compares the run for each secret with that for the first.
pub fn compare(
    experiment: &Experiment,
    args: &Args,
    report: &mut Report,
) -> Result<(Status, Picture)> {
    let secrets = &args.secret;
    check(experiment, args)?;
    let (observer, names) = (experiment.observer(), experiment.names());
    let label = |index: usize| format!("secret {}", index + 1);
    let caption = |index: usize| format!("{}: {}", label(index), secrets[index]);
    let run = |index: usize| experiment.run(&secrets[index], &args.machine, args.timeout);

    let first = run(0)?;
    describe(experiment, &caption(0), &first, report);
    let mut has_failed = !first.failures.is_empty();
    let (mut charts, mut differing, mut repeats_up_to) = (Vec::new(), 0, None);
    for index in 1..secrets.len() {
        let other = run(index)?;
        describe(experiment, &caption(index), &other, report);
        has_failed |= !other.failures.is_empty();
        let sequences = [&first.sequence, &other.sequence];
        let difference = Difference::between(sequences[0], sequences[1]);
        if args.output.is_some() {
            let captions = [&*caption(0), &*caption(index)];
            charts.push(leak::chart_of_secrets(sequences, captions, difference.as_ref()));
        }
        let Some(difference) = difference else { continue };
        let lines = leak::explain(&difference, sequences, [&label(0), &label(index)], &names);
        drop(other);

        // A difference is the secret's only if the first run, done again, has none so early.
        if repeats_up_to.is_none() {
            let again = Difference::between(&first.sequence, &run(0)?.sequence);
            repeats_up_to = Some(again.map_or(usize::MAX, |it| it.at));
        }
        if repeats_up_to <= Some(difference.at) {
            return Err(Error::input(
                "two runs with secret 1 differ too, so no difference can be put down to the secret",
            )
            .cure("look for a guest that uses random numbers; or try --cpus 1"));
        }
        report.say(format!("  {observer} can tell it from secret 1"));
        lines.iter().for_each(|line| report.say(format!("    {line}")));
        differing += 1;
    }

    if differing == 0 && has_failed {
        return Err(Error::input(
            "no difference was found, but a guest failed, so that shows nothing",
        )
        .cure("check the secrets; if a guest is meant to be stopped, say expect = \"stopped\""));
    }
    let (status, verdict) = match differing {
        0 => (
            Status::Success,
            format!("NO DIFFERENCE: {observer}'s hits and misses are the same for every secret"),
        ),
        _ => (
            Status::Failed,
            format!(
                "LEAK: {observer}'s hits and misses depend on {}'s secret",
                experiment.victim()
            ),
        ),
    };
    report.say(format!("{verdict}, on simulated caches"));
    Ok((status, Picture { legend: LEGEND, charts }))
}

/// Finds what is wrong with the system or any secret before the first run.
fn check(experiment: &Experiment, args: &Args) -> Result<()> {
    if args.secret.len() < 2 {
        return Err(Error::input("one secret leaves nothing to compare")
            .cure("give --secret once for each run, and at least twice"));
    }
    experiment.system.prepare(&args.machine)?;
    args.secret.iter().try_for_each(|secret| experiment.with_secret(secret).map(drop))?;
    if args.secret.iter().all(|secret| *secret == args.secret[0]) {
        errln!("tabique: the secrets are all the same, so this shows only whether runs repeat");
    }
    if args.secret.iter().any(|secret| secret.len() != args.secret[0].len()) {
        errln!("tabique: the secrets differ in length, and that alone may show");
    }
    Ok(())
}

fn describe(experiment: &Experiment, caption: &str, run: &Run, report: &mut Report) {
    let (sequence, level) = (&run.sequence, run.sequence.last_level());
    let misses = sequence.steps.iter().filter(|step| sequence.miss(step, level).is_some()).count();
    let (observer, accesses) = (experiment.observer(), sequence.accesses());
    report.say(caption);
    report.say(format!(
        "  {observer} made {accesses} accesses, and {misses} missed {}",
        level.name()
    ));
    if !run.has_victim_ended {
        let victim = experiment.victim();
        report.say(format!("  {observer} ended first, and saw nothing of what {victim} did later"));
    }
    run.failures.iter().for_each(|failure| report.say(format!("  FAILED: {failure}")));
}
