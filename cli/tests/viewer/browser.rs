//! Makes pages from real traces, for `viewer/tests/` to try in Chromium.

use std::fmt::Write;

use crate::VERSION_1;
use crate::support::{Ran, Sandbox, TIMEOUT, guest, root};

const HOSTILE: &str =
    "</script><!--<img src=x onerror=alert(1)>@DATA@/*@SCRIPT@*/\u{202e}\u{1b}[2J";

/// The machine is sound, and lines 4, 5 and 6 fail.
const WRONG: &str = "guest a untrusted\na pin 0x10000000 rw\na new 0x400000 0x10000000\n\
    a read 0x400000 => 7\na unpin 0x10000000\na del 400000\na pin 0x2000 rw => padd-in-use\n";

/// 64 guests, and one of them with a thousand pages in the model's TLB.
fn large_scenario() -> String {
    let mut text = String::new();
    for guest in 0..64 {
        let _ = writeln!(text, "guest g{guest} untrusted pages={}", 1000 * (guest / 63) + 8);
    }
    for (guest, page) in (0..63).map(|guest| (guest, 0)).chain((0..1000).map(|page| (63, page))) {
        let (va, pa) = (0x40_0000 + page * 4096, 0x1000_0000 + page * 4096);
        let _ = writeln!(text, "g{guest} pin {pa} rw\ng{guest} new {va} {pa}");
        let _ = writeln!(text, "g{guest} write {va} {page}");
    }
    text
}

/// Repeats the actions of a real run until it has that many events.
fn lengthen(trace: &str, events: usize) -> String {
    let lines: Vec<&str> = trace.lines().collect();
    let is_event = |line: &&&str| line.starts_with(r#"{"event""#);
    let last_marker = lines.iter().rposition(|line| line.starts_with(r#"{"marker""#)).unwrap();
    let first_action = lines.iter().position(|line| line.contains(r#"{"action""#)).unwrap();
    let body = &lines[first_action..=last_marker];
    let times = events.div_ceil(body.iter().filter(is_event).count());
    [&lines[..first_action], &body.repeat(times), &lines[last_marker + 1..]].concat().join("\n")
}

#[test]
fn the_page_works_in_chromium() {
    let sandbox = Sandbox::new();
    let check = |name: &str, files: &[&str], options: &[&str], status| {
        let trace = format!("{name}.jsonl");
        let start = ["check", "--timeout", TIMEOUT, "--trace", &trace];
        sandbox.tabique(&[&start, files, options].concat()).status(status);
    };
    let path = |name: &str| root().join(format!("conformance/{name}.scn")).display().to_string();
    let paths = ["01-tour", "09-homonyms", "12-private-pages", "15-type-change", "22-hyper-tables"]
        .map(path);
    let all = paths.each_ref().map(String::as_str);
    check("flush", &all, &[], 0);
    check("tagged", &all, &["--switch", "tagged"], 0);
    check("shared", &[all[2]], &["--fault", "shared-frame"], 3);
    check("unscrubbed", &[all[0]], &["--fault", "no-scrub"], 3);
    check("unaudited", &[all[0]], &["--no-audit"], 0);
    let unaudited = |fault| ["--no-audit", "--fault", fault];
    check("stale", &[&path("10-stale-translation")], &unaudited("no-tlbi-on-del"), 1);
    check("theft", &[&path("14-use-after-unpin")], &unaudited("no-unmap-on-unpin"), 1);
    sandbox.write("wrong.scn", WRONG);
    check("wrong", &["wrong.scn", all[0]], &[], 1);
    check("release", &[all[0]], &["--release"], 0);
    let kernels = ["trusted", "untrusted"].map(|kind| guest(kind, kind, "os", "")).concat();
    sandbox.run(&kernels, &["--icount", "--trace", "kernels.jsonl"]).status(0);
    sandbox.write("large.scn", large_scenario());
    check("large", &["large.scn"], &["--switch", "tagged"], 0);
    sandbox.write("large.jsonl", lengthen(&sandbox.read("large.jsonl"), 100_000));

    sandbox.write("stored.jsonl", VERSION_1);
    sandbox.write("cut.jsonl", &VERSION_1[..VERSION_1.find("del_untrusted").unwrap()]);
    let hostile = serde_json::to_string(HOSTILE).unwrap();
    let mut trace = VERSION_1.to_owned();
    for key in ["source", "cpu", "text", "detail", "rule", "instruction", "outcome"] {
        let start = format!("\"{key}\":\"");
        trace = trace.replace(&start, &format!("{start}{}", hostile.trim_matches('"')));
    }
    sandbox.write("hostile.jsonl", trace.replace(r#""name":"a""#, &format!("\"name\":{hostile}")));

    for file in std::fs::read_dir(sandbox.path("")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        if name.ends_with(".jsonl") {
            sandbox.tabique(&["view", &name]).status(0);
        }
    }
    let tests = root().join("viewer/tests/page.test.js");
    print!("{}", Ran::of(sandbox.program("node").arg(tests)).status(0).stdout);
}
