//! What `--trace` writes.

use tabique::trace::{End, Line, Writer};
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::stream::Record;
use tabique_abi::trace::Event;

use crate::fixtures::{assemble, frames, with_fake_qemu};
use crate::support::{Ran, Sandbox, guest};

const TRACE: [&str; 2] = ["--trace", "trace.jsonl"];

fn lines(sandbox: &Sandbox) -> Vec<Line> {
    sandbox.read(TRACE[1]).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_trace_runs_from_its_header_to_the_verdict() {
    let sandbox = Sandbox::new();
    let source = r#"mov x1, #0x10000000; mov x2, #0; call 4; say "hi\n"; exit 0"#;
    let system = assemble(&sandbox, "a", source, &[]);
    sandbox.write(TRACE[1], "an older, longer trace\n".repeat(100_000));
    sandbox.run(&system, &TRACE).status(0);
    assert_eq!(
        sandbox.read(TRACE[1]).lines().next().unwrap(),
        r#"{"header":{"format":"tabique-trace","version":1,"source":"system.toml","build":"checked","policy":"flush","audit":"incremental","cpu":"cortex-a57","fault":null,"guests":[{"name":"a","kind":"untrusted","quota":1024}]}}"#
    );
    let lines = lines(&sandbox);
    let is_pin = |line: &Line| matches!(line, Line::Event(Event::Action(it)) if it.name == "page_pin_untrusted");
    assert!(lines.iter().any(is_pin));
    assert!(lines.contains(&Line::Console { guest: 0, text: "hi\n".into() }));
    assert!(lines.contains(&Line::Ended { guest: 0, ending: Ending::Exited(0) }));
    assert!(matches!(lines.last(), Some(Line::End(End::Verdict(Verdict::Finished { .. })))));
}

#[test]
fn the_release_build_says_that_its_trace_has_no_events() {
    let sandbox = Sandbox::new();
    let ran = sandbox.run(&guest("a", "trusted", "hello", ""), &[TRACE[0], TRACE[1], "--release"]);
    ran.status(0).says("only console text and endings");
    let lines = lines(&sandbox);
    assert!(lines.iter().any(|line| matches!(line, Line::Console { .. })));
    assert!(!lines.iter().any(|line| matches!(line, Line::Event(_))));
}

#[test]
fn a_crash_keeps_what_came_before_and_is_named() {
    let sandbox = Sandbox::new();
    let console = |bytes| Record::Console { guest: 0, bytes };
    let stream = frames(&[console(b"a\xc3"), console(b"\xb1o\xe2")]);
    Ran::of(&mut with_fake_qemu(&sandbox, &stream, "", &["run", TRACE[0], TRACE[1]])).status(3);
    let lines = lines(&sandbox);
    let texts = ["a", "ño", "\u{fffd}"].map(|text| Line::Console { guest: 0, text: text.into() });
    assert_eq!(lines[1..4], texts);
    assert!(matches!(&lines[4..], [Line::End(End::Aborted(why))] if why.contains("QEMU ended")));
}

#[test]
fn a_mistaken_command_overwrites_nothing() {
    let sandbox = Sandbox::new();
    let system = guest("a", "trusted", "hello", "");
    sandbox.write(TRACE[1], "good");
    sandbox.run("nonsense", &TRACE).status(2);
    sandbox.run(&system, &[TRACE[0], TRACE[1], "--cpu", "pentium"]).status(2);
    sandbox.run(&system, &["--trace", "system.toml"]).status(2).says("would overwrite");
    assert_eq!((sandbox.read(TRACE[1]), sandbox.read("system.toml")), ("good".into(), system));
}

#[test]
fn a_second_run_is_kept_out_of_a_trace_that_is_being_written() {
    let sandbox = Sandbox::new();
    let system = guest("a", "trusted", "hello", "");
    let first = Writer::create(&sandbox.write(TRACE[1], "the first run's")).unwrap();
    sandbox.run(&system, &TRACE).status(2).says("another run is writing its trace there");
    assert_eq!(sandbox.read(TRACE[1]), "the first run's");
    drop(first);
}
