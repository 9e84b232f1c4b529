//! No command writes over what it reads, or finds only at its end that it cannot write.

use std::fs;

use crate::support::{Ran, Sandbox};

const SCENARIO: &str = "guest a untrusted\n";
const FILES: [(&str, &str); 6] = [
    ("lines", SCENARIO),
    ("other.scn", SCENARIO),
    ("old.jsonl", "{}"),
    ("a b/kernel", "code"),
    ("a b/disk", "data"),
    ("a b/system", "[[guest]]\nname='a'\nkind='unmodified'\nimage='kernel'\ninitrd='disk'"),
];

#[test]
fn a_bad_output_is_refused_before_any_work() {
    let sandbox = Sandbox::new();
    for (name, text) in FILES {
        sandbox.write(name, text);
    }
    fs::hard_link(sandbox.path("lines"), sandbox.path("link")).unwrap();
    for (arguments, words) in [
        ("run|a b/system|--timeout=5|--trace|a b/system", "which is an input"),
        ("run|a b/system|--timeout=5|--trace|a b/kernel", "which is an input"),
        ("run|a b/system|--timeout=5|--trace|./a b/disk", "which is an input"),
        ("run|--trace|-", "needs a file"),
        ("check|lines|--trace|link", "the trace would overwrite link, which is an input"),
        ("check|lines|--junit|lines", "which is an input"),
        ("check|lines|--junit|old.jsonl", "which is another kind of file"),
        ("check|lines|--junit|new|--trace|a b/../new", "which is the trace"),
        ("check|lines|--junit|a b", "cannot write a b: "),
        ("check|lines|--junit|new/", "cannot write new/: "),
        ("check|lines|--junit|lines/new", "cannot write lines/new: "),
        ("shell|--save|new|--trace|new", "which is the trace"),
        ("shell|--save|old.jsonl", "which is another kind of file"),
        ("shell|--save|missing/new", "cannot write missing/new: "),
        ("shell|--trace|other.scn", "which is another kind of file"),
        ("fuzz|-o|missing/new", "cannot write missing/new: "),
        ("fuzz|-o|old.jsonl", "which is another kind of file"),
    ] {
        let arguments: Vec<_> = arguments.split('|').collect();
        assert_eq!(sandbox.tabique(&arguments).status(2).says(words).stdout, "");
    }
    let typed = fs::File::open(sandbox.write("typed", "save old.jsonl\nsave other.scn.new\n"));
    let ran = Ran::of(sandbox.command(&["shell"]).stdin(typed.unwrap()));
    ran.status(2).says("would overwrite old.jsonl").says("saved other.scn.new");

    assert!(!sandbox.path("new").exists());
    for (name, text) in FILES {
        assert_eq!(sandbox.read(name), text);
    }
}

#[test]
fn a_device_takes_any_number_of_outputs() {
    let sandbox = Sandbox::new();
    sandbox.write("lines", SCENARIO);
    sandbox.tabique(&["check", "lines", "--junit", "/dev/null", "--trace", "/dev/null"]).status(0);
}

#[test]
fn a_log_that_is_standard_output_is_added_to() {
    let sandbox = Sandbox::new();
    sandbox.write("lines", SCENARIO);
    let log = fs::File::options().append(true).open(sandbox.write("log", "earlier\n")).unwrap();
    let arguments = ["check", "lines", "--on", "model", "--junit", "/dev/stdout"];
    Ran::of(sandbox.command(&arguments).stdout(log)).status(0);
    let log = sandbox.read("log");
    assert!(log.starts_with("earlier\nok    lines\n1 passed, 0 failed\n<?xml"), "{log}");
}
