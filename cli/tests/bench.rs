//! `tabique bench`. It counts instructions, so its figures do not depend on the host.

mod support;

use std::os::unix::fs::{PermissionsExt, symlink};
use std::sync::LazyLock;
use std::{env, fs, mem};

use serde_json::Value;
use support::{Ran, Sandbox, qemu, tabique};

/// The most that each operation may cost.
const TARGETS: &[(&str, f64)] = &[
    ("version", 60.0),
    ("psci-version", 60.0),
    ("pin-unpin", 1100.0),
    ("new-del", 400.0),
    ("new-del-batch", 250.0),
    ("lswitch", 120.0),
    ("yield", 450.0),
    ("flush-yield-per-line", 2.5),
    ("boot", 400_000.0),
    ("image", 125_000.0),
];

static DEFAULT: LazyLock<Value> = LazyLock::new(|| report(&[]));
static GROWTH: LazyLock<Value> = LazyLock::new(|| report(&["--growth"]));

fn report(options: &[&str]) -> Value {
    parse(&tabique(&[&["bench", "--json"], options].concat()))
}

fn parse(ran: &Ran) -> Value {
    serde_json::from_str(&ran.status(0).stdout).unwrap()
}

fn rows<'a>(report: &'a Value, table: &str) -> &'a [Value] {
    let rows = report[table].as_array().unwrap();
    assert!(!rows.is_empty(), "no {table} in {report}");
    rows
}

fn figure(report: &Value, table: &str, id: &str, column: &str) -> f64 {
    let row = rows(report, table).iter().find(|row| row["id"] == id);
    row.unwrap_or_else(|| panic!("no {id} in {table}"))[column].as_f64().unwrap()
}

fn cost(id: &str) -> f64 {
    figure(&DEFAULT, "costs", id, "value")
}

#[test]
fn the_targets_hold() {
    for &(id, at_most) in TARGETS {
        assert!(cost(id) <= at_most, "{id} costs {}, and its target is {at_most}", cost(id));
    }
}

#[test]
fn colours_make_no_call_a_fifth_dearer() {
    for id in ["pin-unpin", "new-del"] {
        assert!(cost(&format!("coloured-{id}")) <= 1.2 * cost(id), "{id}");
    }
}

#[test]
fn each_verdict_follows_from_its_figure() {
    assert_eq!((&DEFAULT["format"], &DEFAULT["cpu"]), (&1.into(), &"cortex-a57".into()));
    let judged: Vec<&Value> =
        rows(&DEFAULT, "costs").iter().filter(|row| !row["target"].is_null()).collect();
    assert!(judged.len() >= TARGETS.len() + 2);
    for row in judged {
        let (value, at_most) = (row["value"].as_f64(), row["target"]["at_most"].as_f64());
        assert_eq!(row["target"]["met"], value.unwrap() <= at_most.unwrap(), "{row}");
    }
}

/// A loop that skipped its work would meet any target.
#[test]
fn the_figures_hold_the_work_that_they_name() {
    // `dc zva` and `dc civac` take one line of 64 bytes each.
    let scrub = 2.0 * 4096.0 / 64.0;
    let call = cost("psci-version");
    assert!(call >= 5.0);
    assert!(cost("pin-unpin") > 2.0 * call + scrub);
    assert!(cost("pin-unpin-cold") > cost("pin-unpin") + 2.0 * scrub);
    assert!(cost("new-del-cold") > cost("new-del") + 2.0 * scrub);
    assert!(cost("new-del") > cost("new-del-batch") && cost("new-del-batch") > call);
    assert!(cost("yield") > cost("lswitch") && cost("lswitch") > call);
    assert!(cost("flush-yield") > 33_280.0 && cost("flush-lswitch") > 33_280.0);
    assert!(cost("trusted-lswitch") > 0.0 && cost("trusted-lswitch") < cost("lswitch"));
    // The guest's own handler takes over 30, and a trap saves and restores registers.
    assert!(cost("sgi") > 30.0 + call && cost("distributor-read") > call);
    assert!(cost("timer-interrupt") > 10.0 && cost("timer-event") > 10.0);
    assert!(cost("boot") > 10.0 * scrub);
}

#[test]
fn two_runs_agree() {
    assert_eq!(DEFAULT["costs"], GROWTH["costs"]);
}

/// Under QEMU 10, `max` counts a tick for each instruction, and not for every sixteen.
#[test]
fn interrupts_cost_the_same_on_either_qemu_and_at_either_rate_of_the_counter() {
    let on =
        |release, cpu| report(&["--only", "interrupts", "--qemu", &qemu(release), "--cpu", cpu]);
    let (old, fast) = (on(7, "cortex-a57"), on(10, "max"));
    for row in rows(&old, "costs") {
        let id = row["id"].as_str().unwrap();
        assert_eq!(row["value"], cost(id), "{id}");
        // A processor with more features may have a few more registers to switch.
        assert!((figure(&fast, "costs", id, "value") / cost(id) - 1.0).abs() < 0.1, "{id}: {fast}");
    }
    tabique(&["bench", "--qemu", "/nowhere/qemu"]).status(2).says("cannot start /nowhere/qemu");
}

/// Each key of `stored` is in `now` with a value of its type, and so is each row, by its id.
fn has_all_of(stored: &Value, now: &Value) {
    match stored {
        Value::Object(fields) => fields.iter().for_each(|(key, it)| has_all_of(it, &now[key])),
        Value::Array(rows) => rows.iter().for_each(|row| {
            let same = now.as_array().unwrap().iter().find(|it| it["id"] == row["id"]);
            has_all_of(row, same.unwrap_or_else(|| panic!("{row} is gone")));
        }),
        Value::Null => {}
        _ => assert_eq!(mem::discriminant(stored), mem::discriminant(now), "{stored}, now {now}"),
    }
}

#[test]
fn a_reader_of_format_1_finds_all_that_it_knows() {
    let stored: Value = serde_json::from_str(include_str!("released/stored/bench.json")).unwrap();
    assert_eq!(stored["format"], GROWTH["format"]);
    has_all_of(&stored, &GROWTH);
}

#[test]
fn the_table_has_a_line_for_each_figure() {
    let ran = tabique(&["bench", "--cpu", "max"]);
    ran.status(0).says("not cycles").says("Bao 523,904").says("max");
    let lines: Vec<&str> = ran.stdout.lines().filter(|line| line.starts_with('|')).collect();
    assert_eq!(lines.len(), 2 + rows(&DEFAULT, "costs").len(), "{ran}");
    assert!(lines.iter().all(|line| line.len() == lines[0].len()), "{ran}");
}

#[test]
fn costs_do_not_grow_with_pages_or_guests() {
    for row in rows(&GROWTH, "growth") {
        let [base, pages, guests] =
            ["base", "more_pages", "more_guests"].map(|column| row[column].as_f64().unwrap());
        assert!(pages.max(guests) <= 1.2 * base, "{row}");
    }
}

#[test]
fn bookkeeping_is_under_a_hundredth_of_ram() {
    let pages = |id| figure(&GROWTH, "bookkeeping", id, "pages");
    assert!(pages("tables") > 2.0 * 256_000.0 / 512.0);
    assert!(pages("bookkeeping") < 262_144.0 / 100.0);
}

#[test]
fn no_work_delays_a_neighbour_by_more_than_a_slice() {
    const SLICE: f64 = 1e6;
    for id in ["pins", "lswitches", "flood", "teardown"] {
        assert!(figure(&GROWTH, "delay", id, "longest_wait") >= SLICE, "{id} never filled a slice");
        assert!(figure(&GROWTH, "delay", id, "delay") <= SLICE, "{id}");
    }
}

/// The `bench` guest's figure for each measurement in `args`, on the checked build.
fn audited(kind: &str, args: &str, pages: u64) -> Vec<f64> {
    let guest = support::guest("a", kind, "bench", &format!("{args} pages={pages}"));
    let system = format!("switch = 'tagged'\nslice = '10s'\n{guest}memory = '{}K'", 4 * pages + 16);
    let mean = |line: &str| {
        let figures: Vec<f64> = line.split(' ').skip(1).map(|word| word.parse().unwrap()).collect();
        figures[0] / figures[1]
    };
    support::run(&system, &["--icount"]).status(0).lines_of("a").into_iter().map(mean).collect()
}

/// `tabique bench --checked` takes minutes, so this takes its first two sizes from the guest.
#[test]
fn ten_thousand_pages_at_most_double_an_audited_action_of_one_thousand() {
    for (kind, action) in
        [("untrusted", "action"), ("trusted", "action"), ("trusted", "scattered-action")]
    {
        let args = format!("{action} rounds=100000");
        let [small, large] = [1000, 10_000].map(|pages| audited(kind, &args, pages)[0]);
        assert!(large <= 2.0 * small, "{kind} {action}: {small}, then {large}");
    }
}

/// The cheapest exit has the least to hide the comparison of tables behind.
#[test]
fn a_hundred_times_the_pages_at_most_double_a_trusted_guests_audited_exit() {
    // The first loop pays for the edits before it, and one more may hold a full audit.
    let args = "version version version rounds=16";
    let cheapest = |pages| audited("trusted", args, pages).into_iter().reduce(f64::min).unwrap();
    let [small, large] = [1000, 100_000].map(cheapest);
    assert!(large <= 2.0 * small, "{small}, then {large}");
}

#[test]
fn xen_is_fetched_once_and_costs_more() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.command(&["bench", "--json", "--xen"]);
    let report = parse(&Ran::of(command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR"))));
    for id in ["psci-version", "pin-unpin", "yield", "yield-credit", "boot", "image"] {
        assert!(figure(&report, "xen", id, "ratio") > 2.0, "{id}");
    }
    // These were counted under Xen with another guest, the one that counted Bao's.
    for (id, recorded) in
        [("timer-interrupt", 1087.0), ("distributor-read", 613.0), ("sgi", 1140.0)]
    {
        let xen = figure(&report, "xen", id, "xen");
        assert!((0.9..1.1).contains(&(xen / recorded)), "{id}: {xen}");
    }
    // The method gives what was recorded for an earlier release of the same Xen.
    let recorded = rows(&report, "costs").iter().find(|row| row["id"] == "pin-unpin").unwrap();
    let ratio = figure(&report, "xen", "pin-unpin", "xen")
        / recorded["best_peer"]["value"].as_f64().unwrap();
    assert!((0.8..1.25).contains(&ratio), "{ratio}");

    // With QEMU alone on PATH, the cached Xen is found, and the next tool is missed.
    let path = env::var_os("PATH").unwrap();
    let mut qemus = env::split_paths(&path).map(|folder| folder.join("qemu-system-aarch64"));
    symlink(qemus.find(|qemu| qemu.exists()).unwrap(), sandbox.path("qemu-system-aarch64"))
        .unwrap();
    Ran::of(command.env("PATH", sandbox.path("")))
        .status(2)
        .says("--xen needs dtc")
        .says("device-tree-compiler")
        .never_says("fetching");
}

#[test]
fn a_xen_that_cannot_be_had_is_explained() {
    let sandbox = Sandbox::new();
    sandbox.write("notes.txt", "Xen");
    sandbox.tabique(&["bench", "--xen", "notes.txt"]).status(2).says("not an arm64 Image");
    sandbox.tabique(&["bench", "--xen", "absent"]).status(2).says("absent");

    let mut fetch = sandbox.command(&["bench", "--xen"]);
    fetch.env("XDG_CACHE_HOME", sandbox.path("cache")).env("PATH", sandbox.path("bin"));
    Ran::of(&mut fetch).status(2).says("--xen needs apt-get").says("give --xen its boot/xen");

    let apt = sandbox.write("bin/apt-get", "#!/bin/sh\necho 'E: no such package' >&2\nexit 100\n");
    fs::set_permissions(apt, PermissionsExt::from_mode(0o755)).unwrap();
    Ran::of(&mut fetch).status(2).says("apt-get failed").says("E: no such package");
    assert_eq!(fs::read_dir(sandbox.path("cache/tabique")).unwrap().count(), 0);
}
