//! What `tabique view` writes, and what it leaves alone.

use std::fs;

use crate::VERSION_1;
use crate::support::Sandbox;

#[test]
fn the_page_goes_beside_the_trace_to_a_file_or_to_standard_output() {
    let sandbox = Sandbox::new();
    sandbox.write("t.jsonl", VERSION_1);
    sandbox.tabique(&["view", "t.jsonl"]).status(0).says("wrote t.html").never_says("cut short");
    sandbox.tabique(&["view", "t.jsonl", "-o", "page"]).status(0);
    let page = sandbox.read("t.html");
    assert!(page.starts_with("<!doctype html>") && page == sandbox.read("page"));
    assert!(sandbox.tabique(&["view", "t.jsonl", "-o", "-"]).status(0).stdout == page);
}

#[test]
fn a_trace_cut_short_is_drawn_with_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("t.jsonl", &VERSION_1[..VERSION_1.len() - 10]);
    sandbox.tabique(&["view", "t.jsonl"]).status(0).says("run 2 (system.toml) was cut short");
    let aborted = r#"{"end":{"aborted":"timed out\u001b"}}"#;
    sandbox.write("t.jsonl", format!("{}\n{aborted}", VERSION_1.lines().next().unwrap()));
    sandbox.tabique(&["view", "t.jsonl"]).status(0).says(r"was cut short: timed out\x1b");
}

#[test]
fn a_mistake_destroys_neither_a_trace_nor_an_older_page() {
    let sandbox = Sandbox::new();
    let trace = sandbox.write("t.html", VERSION_1);
    sandbox.write("other.jsonl", VERSION_1);
    sandbox.write("t.scn", VERSION_1);
    fs::hard_link(&trace, sandbox.path("hard")).unwrap();
    std::os::unix::fs::symlink(&trace, sandbox.path("soft")).unwrap();
    sandbox.tabique(&["view", "t.html"]).status(2).says("would overwrite t.html");
    for name in ["t.html", "./t.html", "hard", "soft", "other.jsonl", "t.scn"] {
        sandbox.tabique(&["view", "t.html", "-o", name]).status(2).says("would overwrite");
        assert_eq!(sandbox.read(name), VERSION_1);
    }

    sandbox.write("page.html", "good");
    sandbox.tabique(&["view", "page.html", "-o", "t.html"]).status(2).says("not a trace");
    sandbox.write("lines", "guest a trusted\n");
    sandbox.tabique(&["view", "lines"]).status(2).says("run it with `tabique check lines`");
    sandbox.tabique(&["view", "missing", "-o", "page.html"]).status(2).says("cannot read missing");
    sandbox.tabique(&["view", "t.html", "-o", "no/page.html"]).status(2).says("cannot write no/");
    assert_eq!([sandbox.read("page.html"), sandbox.read("t.html")], ["good", VERSION_1]);
}
