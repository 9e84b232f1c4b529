//! `tabique leak`, and the colouring that it gives evidence for.

#[allow(dead_code, reason = "only the test kernels are used here")]
#[path = "unmodified/fixtures.rs"]
mod fixtures;
mod support;

use std::collections::BTreeSet;
use std::time::Duration;

use clap::Parser;
use support::{Ran, Sandbox, TIMEOUT, guest, root};
use tabique::leak::Experiment;
use tabique::options::MachineArgs;
use tabique_witness::{PAGE, Use};

const TAGGED: &str = "switch = 'tagged'\n";

fn leak(sandbox: &Sandbox, arguments: &[&str]) -> Ran {
    sandbox.tabique(&[&["leak", "--qemu", &support::qemu(10)], arguments].concat())
}

/// Compares the `secrets` in a `system` that has a guest `spy` and a guest `victim`.
fn compare_in(sandbox: &Sandbox, system: &str, secrets: &[&str], options: &[&str]) -> Ran {
    sandbox.write("system.toml", system);
    let mut arguments = vec!["system.toml", "--observer", "spy", "--victim", "victim"];
    arguments.extend(secrets.iter().flat_map(|secret| ["--secret", secret]));
    leak(sandbox, &[&arguments, options].concat())
}

fn compare(system: &str, secrets: &[&str]) -> Ran {
    compare_in(&Sandbox::new(), system, secrets, &[])
}

fn spy(args: &str) -> String {
    guest("spy", "untrusted", "spy", args)
}

fn victim(builtin: &str) -> String {
    guest("victim", "untrusted", builtin, "")
}

/// A spy and a victim that each have a processor and eight colours.
fn coloured(spy: String, victim: String) -> String {
    format!("cpus = 2\n{spy}affinity = [0]\ncolours = 8\n{victim}affinity = [1]\ncolours = 8\n")
}

#[test]
fn the_key_comes_out_whole_on_two_machines_and_not_at_all_on_three() {
    for (cpu, seed) in [("cortex-a57", "1"), ("neoverse-n1", "2")] {
        let sandbox = Sandbox::new();
        let ran = leak(&sandbox, &["--cpu", cpu, "--seed", seed, "-o", "page.html"]);
        let rows = ran.status(0).stdout.lines().filter(|line| line.contains(" processor"));
        let results: Vec<_> =
            rows.map(|row| (row.contains("128 and 128"), row.ends_with("identical"))).collect();
        assert_eq!(results, [true, false, false, true, false].map(|it| (it, !it)), "{ran}");

        // Each key is written under five panels, and the spy's guess is the same under two.
        let page = sandbox.read("page.html");
        let keys = ran.stdout.split([' ', '\n', '.']).filter(|word| word.len() == 32);
        let counts: Vec<_> = keys.map(|key| page.matches(&format!(">{key}<")).count()).collect();
        assert_eq!(counts, [7, 7]);
        let is_marked = |panel: &str| panel.contains("fill=\"#e8590c\"><path");
        let marked: Vec<_> = page.split("<tspan").skip(1).map(is_marked).collect();
        assert_eq!(marked, [true, false, false, true, false]);
    }
}

#[test]
fn the_lab_prints_what_its_page_says() {
    let page = std::fs::read_to_string(root().join("docs/leak.md")).unwrap();
    let (_, lab) = page.split_once("\n## A lab").unwrap();
    let (sandbox, mut commands) = (Sandbox::new(), 0);
    let function = r#"qemu=$1; tabique() { "$0" "$@" --qemu "$qemu"; };"#;
    for block in lab.split("```").skip(1).step_by(2) {
        if let Some(named) = block.strip_prefix("toml\n# ") {
            let (name, text) = named.split_once('\n').unwrap();
            sandbox.write(name, text);
        } else if let Some(session) = block.strip_prefix("console\n$ ") {
            let (command, promised) = session.split_once('\n').unwrap();
            let mut shell = sandbox.program("bash");
            shell.args(["-c", &format!("{function} {command}"), env!("CARGO_BIN_EXE_tabique")]);
            let ran = Ran::of(shell.arg(support::qemu(10)));
            ran.status(promised.contains("LEAK").into());
            promised.split('…').fold(ran.stdout.as_str(), |rest, part| {
                rest.split_once(part).unwrap_or_else(|| panic!("expected {part:?}\n{ran}")).1
            });
            commands += 1;
        }
    }
    assert_eq!(commands, 5);
}

#[test]
fn each_secret_is_compared_with_the_first() {
    let system = [TAGGED, &spy("rounds=1"), &victim("victim")].concat();
    let ran = compare(&system, &["a", "A", "b"]);
    let (same, different) = ran.status(1).stdout.split_once("secret 3: b").unwrap();
    assert!(!same.contains("can tell") && different.contains("can tell"), "{ran}");
}

#[test]
fn the_tlb_leaks_where_the_caches_are_coloured() {
    let victim = victim("spy") + "colours = 8";
    let system = [TAGGED, &spy("rounds=1 colours=1"), "colours = 8\n", &victim].concat();
    let ran = compare(&system, &["rounds=1 colours=01", "rounds=1 colours=32"]);
    ran.status(1).says("level: the TLB, set ").says("cause: shared state");
    ran.says("secret 1: a hit").says("secret 2: a miss, since victim pushed the entry out");
}

#[test]
fn a_victim_that_ends_early_shows_in_the_schedule() {
    let system = guest("spy", "trusted", "keeper", "rounds=4 pages=1") + &victim("keeper");
    let ran = compare(&system, &["rounds=1 pages=0", "rounds=3 pages=0"]);
    ran.status(1).says("cause: the schedule").never_says("shared state");
    ran.says("after no other guest with secret 1").says("after victim with secret 2");
}

#[test]
fn guests_without_colours_share_what_is_left() {
    let system = format!(
        "cpus = 2\n{}affinity = [0]\n{}affinity = [1]\n{}colours = 28",
        spy("rounds=1 colours=4"),
        victim("victim"),
        guest("other", "untrusted", "hello", "")
    );
    compare(&system, &["1", "a"]).status(1).says("since victim pushed the line out");
}

/// docs/leak.md lists it under what still leaks.
#[test]
fn a_flush_on_another_processor_crosses_the_colours() {
    let system = coloured(spy("rounds=2 colours=8"), victim("victim") + "switch = 'flush'\n")
        + &guest("other", "untrusted", "victim", "00")
        + "affinity = [1]";
    let ran = compare(&system, &["0 ", "00"]);
    ran.status(1).says("a flush or an invalidation dropped the line");
}

#[test]
fn an_unmodified_guest_can_be_the_victim_or_the_observer() {
    let sandbox = Sandbox::new();
    fixtures::build(&sandbox, "processor", &[]);
    let kernel = |name| fixtures::kernel(name, "processor.bin").replace("16M", "4M");
    for system in [spy("rounds=0 colours=1") + &kernel("victim"), victim("hello") + &kernel("spy")]
    {
        let ran = compare_in(&sandbox, &system, &["one", "two"], &[]);
        ran.status(0).says("NO DIFFERENCE").never_says("made 0 ").never_says("ended first");
    }
}

#[test]
fn a_secret_stays_text() {
    let sandbox = Sandbox::new();
    let system = victim("hello") + &guest("spy", "untrusted", "hello", "");
    for name in ["page.html", "picture.SVG"] {
        let ran = compare_in(&sandbox, &system, &["<script>\x1b[2J", "-'\"\n&amp;"], &["-o", name]);
        ran.says("secret 1: <script>\\x1b[2J\n").says("secret 2: -'\"\\x0a&amp;\n");
        let drawn = sandbox.read(name);
        assert!(drawn.contains("&lt;script&gt;\\x1b") && drawn.contains("&amp;amp;"), "{drawn}");
        assert!(!drawn.contains("<script") && drawn.starts_with("<svg") == name.ends_with("SVG"));
    }
}

#[test]
fn bad_input_is_explained() {
    let sandbox = Sandbox::new();
    let system = spy("rounds=1 colours=1") + &victim("victim");
    let refused = |secrets: &[&str], options: &[&str], why: &str| {
        let ran = compare_in(&sandbox, &system, secrets, options);
        ran.status(2).says(why).never_says("NO DIFFERENCE");
    };
    refused(&[], &[], "--secret");
    refused(&["0"], &[], "at least twice");
    refused(&["0", &"0".repeat(2048)], &[], "--secret: `args` has 2048 bytes");
    refused(&["x", "y"], &[], "victim exited with 2, after saying: the key `x` is not");
    refused(&["0", "1"], &["--seed", "1"], "cannot be used with");
    refused(&["0", "1"], &["--audit", "full"], "measures the release build");
    refused(&["0", "1"], &["--cpu", "a64fx"], "reports no data cache");
    refused(&["0", "1"], &["-o", "system.toml"], "would overwrite system.toml");
    assert_eq!(sandbox.read("system.toml"), system);

    for (file, observer, victim, why) in [
        ("system.toml", "spi", "victim", "did you mean `spy`?"),
        ("system.toml", "spy", "nobody", "--victim: the system has no guest `nobody`"),
        ("system.toml", "SPY", "spy", "the observer is the victim"),
        ("missing.toml", "spy", "victim", "cannot read missing.toml"),
    ] {
        let line = format!("{file} --observer {observer} --victim {victim} --secret 0 --secret 1");
        leak(&sandbox, &line.split(' ').collect::<Vec<_>>()).status(2).says(why);
    }
    leak(&sandbox, &["--observer", "spy"]).status(2).says("SYSTEM.toml");
    leak(&sandbox, &["--cpus", "2"]).status(2).says("have their own processors");
    compare("[[guest]]\nnmae = 'spy'", &["0", "1"]).status(2).says("system.toml:2:1");
    sandbox.tabique(&["leak", "--qemu", &support::qemu(7)]).status(2).says("needs QEMU 10");
}

#[test]
fn an_observer_that_never_ends_is_given_up() {
    let system = guest("spy", "untrusted", "rogue", "spin") + &victim("hello");
    let ran = compare_in(&Sandbox::new(), &system, &["0", "1"], &["--timeout", "0.5"]);
    ran.status(124).says("make spy end sooner");
}

/// One guest of each kind with 4, 2 and 8 colours, and one with none.
fn every_kind(sandbox: &Sandbox) -> String {
    fixtures::build(sandbox, "disk", &["VERSION=1"]);
    sandbox.write("disk.img", (0..1 << 20).map(|at| (at % 251) as u8).collect::<Vec<_>>());
    format!(
        "{TAGGED}{}colours = 4\n{}colours = 2\n{}disk = 'disk.img'\ncolours = 8\n{}",
        guest("untrusted", "untrusted", "keeper", "rounds=2"),
        guest("trusted", "trusted", "keeper", "rounds=2"),
        fixtures::kernel("unmodified", "disk.bin").replace("16M", "4M"),
        guest("rest", "untrusted", "keeper", "rounds=2")
    )
}

#[test]
fn coloured_guests_of_every_kind_pass_the_audit_and_the_witness() {
    let (sandbox, qemu) = (Sandbox::new(), support::qemu(10));
    let system = every_kind(&sandbox);
    let audited = sandbox.run(&system, &["--cpus", "2"]);
    fixtures::passed(audited.says("no violation"), "unmodified", 2);
    let options = ["--release", "--witness", "--qemu", &qemu, "--cpu", "cortex-a53"];
    fixtures::passed(&sandbox.run(&system, &options), "unmodified", 2);
}

#[test]
fn all_that_a_guest_touches_and_its_tables_have_its_colours() {
    #[derive(Parser)]
    struct Options {
        #[command(flatten)]
        machine: MachineArgs,
    }

    let sandbox = Sandbox::new();
    let path = sandbox.write("system.toml", every_kind(&sandbox) + &victim("hello"));
    let Options { machine } = Options::parse_from(["", "--release", "--qemu", &support::qemu(10)]);
    let timeout = Duration::from_secs(TIMEOUT.parse().unwrap());
    for (name, own) in
        [("untrusted", 0..4), ("trusted", 4..6), ("unmodified", 6..14), ("rest", 14..32)]
    {
        let experiment = Experiment::load(&path, name, "victim").unwrap();
        let steps = experiment.run("", &machine, timeout).unwrap().sequence.steps;
        assert!(steps.iter().any(|step| step.usage == Use::Walk));
        let accesses = steps.iter().filter(|step| step.usage != Use::Resume);
        let colours: BTreeSet<_> = accesses.map(|step| step.ma / PAGE % 32).collect();
        assert!(
            colours.len() > 1 && colours.iter().all(|it| own.contains(it)),
            "{name}: {colours:?}"
        );
    }
}

#[test]
fn colours_or_quotas_that_do_not_fit_are_refused_with_the_sums() {
    let refusal = |first: &str, second: &str| {
        let hello = |name| guest(name, "untrusted", "hello", "");
        let system = format!("memory = '64M'\n{}{first}\n{}{second}", hello("a"), hello("b"));
        let ran = support::run(&system, &[]);
        ran.status(2).never_says("[a]").never_says("[b]");
        ran
    };
    refusal("colours = 20", "colours = 12").says("ask for 32 colours, the cache has 32");
    for (first, who) in [("colours = 1", "a needs "), ("colours = 31", "without colours need ")] {
        let ran = refusal(first, "");
        let (_, sums) = ran.says("are free in 1 of the 32 colours").stderr.split_once(who).unwrap();
        let pages: Vec<u64> = sums.split(' ').filter_map(|word| word.parse().ok()).collect();
        // The quota alone is 1,024 pages.
        assert!(pages[0] > 1024 && pages[1] < pages[0], "{ran}");
    }
}
