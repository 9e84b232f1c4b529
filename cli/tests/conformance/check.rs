//! `tabique check` on users' files.

use std::fmt::Write;

use tabique::check::suite::FILES;
use tabique::image::Image;
use tabique::trace::{End, Line};
use tabique_abi::Flags;
use tabique_abi::trace::Event;

use crate::support::{Ran, Sandbox};
use crate::{ONE_PAGE, check, scattered_mappings};

#[test]
fn a_failure_shows_file_line_expected_and_actual() {
    let text = format!("{ONE_PAGE}a read 0x400000 => 7\nb read 0x400000\na read 0x400000\n");
    for (on, who) in
        [("model", "the model"), ("machine", "the machine"), ("both", "the model and the machine")]
    {
        let ran = check(&text, &["--on", on]);
        ran.status(1)
            .says(&format!("f.scn:6: a read 0x400000: expected 7, actual 42 (0x2a) on {who}\n"))
            .says("f.scn:7: b read 0x400000: expected ok, actual invalid-vadd")
            .never_says("f.scn:8");
        assert!(ran.stdout.ends_with("\n0 passed, 1 failed\n"), "{ran}");
    }
}

#[test]
fn the_model_and_the_machine_must_agree_where_the_file_expects_nothing() {
    let text =
        format!("{ONE_PAGE}b pin 0x10000000 rw\nb new 0 0x10000000\nb write 0 9\na read 0x400000");
    check(&text, &["--fault", "shared-frame", "--no-audit"])
        .status(1)
        .says("actual 9 on the machine, 42 (0x2a) on the model")
        .says("the value of line 8: b write 0x0 9");
}

#[test]
fn directories_are_searched_in_order_and_junit_has_every_case() {
    let sandbox = Sandbox::new();
    sandbox.write("all/b/<&\"\u{1b}.SCN", format!("{ONE_PAGE}a del 0\n"));
    sandbox.write("all/a.scn", ONE_PAGE);
    sandbox.write("all/c.scn", ONE_PAGE);
    sandbox.write("all/.#a.scn", "an editor's lock");
    sandbox.write("all/notes.txt", "not a scenario");
    std::os::unix::fs::symlink("..", sandbox.path("all/b/up")).unwrap();
    let ran = sandbox.tabique(&["check", "all", "--on", "model", "--junit", "out.xml"]);
    let verdicts: Vec<_> = ran.status(1).stdout.lines().filter(|it| !it.starts_with(' ')).collect();
    assert_eq!(
        verdicts,
        ["ok    all/a.scn", "FAIL  all/b/<&\"\\x1b.SCN", "ok    all/c.scn", "2 passed, 1 failed"]
    );
    let xml = sandbox.read("out.xml");
    assert!(xml.contains("tests=\"3\" failures=\"1\""), "{xml}");
    assert!(
        xml.contains("<failure message=\"all/b/&lt;&amp;&quot;\\x1b.SCN:6: a del 0x0"),
        "{xml}"
    );
    assert_eq!(xml.matches("<testcase ").count(), 3);
}

#[test]
fn bad_usage_is_refused_before_anything_runs() {
    let sandbox = Sandbox::new();
    sandbox.write("good.scn", ONE_PAGE);
    sandbox.write("none/readme", "");
    for (arguments, words) in [
        ("none", "there is no scenario in none"),
        ("missing.scn", "cannot read missing.scn"),
        ("builtin:tuor", "did you mean `builtin:tour`?"),
        ("tour.scn", "the built-in scenario is builtin:tour.scn"),
        ("--export out", "good.scn is a file"),
        ("--on model --witness", "--witness needs the machine"),
        ("--junit good.scn", "would overwrite good.scn"),
        ("--junit missing/out.xml", "cannot write missing/out.xml"),
        ("--on model --fault no-scrub", "--fault needs the machine"),
        ("--on model --trace t.jsonl", "--trace needs the machine"),
    ] {
        let arguments: Vec<_> =
            ["check", "good.scn"].into_iter().chain(arguments.split(' ')).collect();
        assert_eq!(sandbox.tabique(&arguments).status(2).says(words).stdout, "");
    }
    assert_eq!(sandbox.read("good.scn"), ONE_PAGE);

    let greedy: String = (0..99).map(|it| format!("guest g{it} trusted pages=983040\n")).collect();
    check(&greedy, &[]).status(2).says("f.scn: the machine needs");
}

#[test]
fn a_bad_file_costs_no_other_its_result() {
    let sandbox = Sandbox::new();
    let greedy: String = (0..99).map(|it| format!("guest g{it} trusted pages=983040\n")).collect();
    let bad = [
        ("typo", "guest a trusted\na raed 0\n", "all/typo.scn:2:3: unknown operation `raed`"),
        ("empty", "", "all/empty.scn is empty"),
        ("harm", "guest a trusted\na new 0 0x100000\na write 0 1", "would overwrite the kernel"),
        ("greedy", &greedy, "all/greedy.scn: the machine needs"),
        ("system", "[[guest]]\nname = 'a'\n", "boot it with `tabique run all/system.scn`"),
    ];
    for (name, text, words) in bad {
        let name = format!("all/{name}.scn");
        sandbox.write(&name, text);
        let alone = sandbox.tabique(&["check", &name, "--junit", "one.xml"]);
        assert_eq!(alone.status(2).says(words).stdout, "");
        assert!(sandbox.read("one.xml").contains("tests=\"1\" failures=\"1\""));
    }
    sandbox.write("all/a.scn", ONE_PAGE);
    sandbox.write("all/z.scn", [b"# a\xf1o, in Windows-1252\n", ONE_PAGE.as_bytes()].concat());
    std::os::unix::fs::symlink("nowhere", sandbox.path("all/link.scn")).unwrap();
    nix::unistd::mkfifo(&sandbox.path("all/pipe.scn"), nix::sys::stat::Mode::S_IRWXU).unwrap();

    let ran = sandbox.tabique(&["check", "all", "/dev/zero", "--junit", "all.xml"]);
    ran.status(2).says("ok    all/a.scn").says("ok    all/z.scn").says("\n2 passed, 8 failed\n");
    ran.says("cannot read all/link.scn").says("not a regular file").says("the limit of 64M");
    let xml = sandbox.read("all.xml");
    assert!(xml.contains("tests=\"10\" failures=\"8\""), "{xml}");
    for (name, _, words) in bad {
        ran.says(&format!("FAIL  all/{name}.scn\n")).says(words);
        assert!(xml.contains(words), "{xml}");
    }
}

#[test]
fn built_in_scenarios_are_named_and_written_out_anywhere() {
    let sandbox = Sandbox::new();
    sandbox.tabique(&["check", "--list"]).status(0).says("builtin:01-tour  ").says("Start here");
    let names = ["builtin:tour", "builtin:1", "01-tour", "conformance/01-tour.scn"];
    let ran = sandbox.tabique(&[&["check", "--on", "model"], &names[..]].concat());
    assert_eq!(ran.status(0).stdout.matches("ok    conformance/01-tour.scn\n").count(), 4);
    assert_eq!(sandbox.tabique(&["check", "builtin:tour", "--export", "-"]).stdout, FILES[0].1);

    let mut export = sandbox.command(&["check", "--export=~/labs"]);
    Ran::of(export.env("HOME", sandbox.path("home"))).status(0);
    let passed = format!("\n{} passed", FILES.len());
    sandbox.tabique(&["check", "home/labs", "--on", "model"]).status(0).says(&passed);
    Ran::of(&mut export).status(0);
    sandbox.write("home/labs/02-pin.scn", "my work");
    Ran::of(&mut export).status(2).says("02-pin.scn exists, and is not the built-in one");
    assert_eq!(sandbox.read("home/labs/02-pin.scn"), "my work");
}

#[test]
fn the_release_build_skips_hyper_lines() {
    let text =
        format!("{ONE_PAGE}hyper new 0x7fc0000000 0\nhyper read 0x7fc0000000 => 0\na del 0x400000");
    check(&text, &["--release"]).status(0).says("\n1 passed, 0 failed, 2 skipped\n");
}

#[test]
fn the_runners_code_can_be_read_and_not_written() {
    let runner = Image::builtin("runner").unwrap();
    let page = |flag| runner.pieces.iter().find(|it| it.flags.contains(flag)).unwrap().pa.page();
    let (code, variables) = (page(Flags::EXECUTABLE), page(Flags::WRITABLE));
    check(&format!("guest a trusted\na new 0 {variables}\na read 0"), &[])
        .status(2)
        .says("would read the live variables");
    for kind in ["untrusted", "trusted"] {
        let text = format!("guest a {kind}\na new 0 {code}\na read 0\n");
        check(&text, &[]).status(0);
        check(&(text + "a write 0 1\n"), &["--on", "machine"])
            .status(2)
            .says("f.scn:4:1: this would overwrite the kernel that performs the lines");
    }
}

#[test]
fn a_spent_table_budget_is_explained_and_changes_nothing() {
    for kind in ["untrusted", "trusted"] {
        let start = ONE_PAGE.replace("a untrusted", &format!("a {kind}"));
        let lines: Vec<String> = scattered_mappings().collect();
        let ran = check(&(start.clone() + &lines.join("\n")), &[]);
        ran.status(1).says("out-of-memory on the machine, ok on the model").says("table budget");

        let refused = lines.iter().position(|line| ran.contains(&format!("{line}:"))).unwrap();
        assert!(2 * (refused + 3) >= 256, "the budget held only {refused} pairs of tables");
        let (granted, line) = (lines[..refused].join("\n"), &lines[refused]);
        let va = line.split(' ').nth(2).unwrap();
        let text = format!(
            "{start}{granted}\n{line} => out-of-memory\na read {va} => invalid-vadd\n\
             a del 0x40000000\n{line}\na read {va} => 42\n"
        );
        check(&text, &["--on", "machine"]).status(0);
    }
}

#[test]
fn a_hundred_thousand_lines_run() {
    let mut text = ONE_PAGE.to_owned();
    for value in 0..50_000 {
        let _ = writeln!(text, "a write 0x400000 {value}\na read 0x400000 => {value}");
    }
    text += "a read 0x400000 => 0\n";
    let ran = check(&text, &[]);
    ran.status(1)
        .says("f.scn:100006: a read 0x400000: expected 0, actual 49999 (0xc34f) on the model and");
    assert_eq!(ran.stdout.matches("f.scn:").count(), 1, "{ran}");
}

#[test]
fn a_machine_that_is_too_slow_times_out() {
    check(ONE_PAGE, &["--timeout", "0.001"])
        .status(124)
        .says("timed out")
        .says("0 passed, 1 failed");
}

#[test]
fn a_trace_has_a_run_for_each_scenario_and_a_marker_after_each_line() {
    let sandbox = Sandbox::new();
    sandbox.write("one.scn", ONE_PAGE);
    sandbox.write("two.scn", "guest c trusted\nc read 0 => invalid-vadd\n");
    sandbox.tabique(&["check", "one.scn", "two.scn", "--trace", "t.jsonl"]).status(0);
    let told = |text: &str| match serde_json::from_str(text).unwrap() {
        Line::Header(header) => Some(header.source),
        Line::Marker(it) => Some(format!("{}: {} => {}", it.line, it.text, it.outcome)),
        Line::Event(Event::Action(it)) if it.request.is_none() && it.va.is_some() => Some(it.name),
        Line::End(End::Verdict(_)) => Some("end".into()),
        _ => None,
    };
    assert_eq!(
        sandbox.read("t.jsonl").lines().filter_map(told).collect::<Vec<_>>(),
        [
            "one.scn",
            "3: a pin 0x10000000 rw => ok",
            "new_untrusted",
            "4: a new 0x400000 0x10000000 => ok",
            "write",
            "5: a write 0x400000 42 => ok",
            "end",
            "two.scn",
            "read",
            "2: c read 0x0 => invalid-vadd",
            "end"
        ]
    );
}
