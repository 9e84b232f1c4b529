//! What the user is shown: the refusal of an old QEMU, and findings in traces and on the page.

use serde_json::Value;

use crate::fixtures::{Work, witness};
use crate::support::{self, Ran, Sandbox, TIMEOUT, root};

#[test]
fn qemu_7_is_refused_with_the_way_to_a_newer_one() {
    let qemu = support::qemu(7);
    for command in ["run", "check", "fuzz"] {
        let limit = if command == "fuzz" { ["--steps", "10"] } else { ["--timeout", TIMEOUT] };
        support::tabique(&[command, "--witness", "--qemu", &qemu, limit[0], limit[1]])
            .status(2)
            .says("the witness needs QEMU 10 or later")
            .says("scripts/qemu 10");
    }
}

/// The lines of this `kind` in the trace.
fn lines(sandbox: &Sandbox, trace: &str, kind: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str::<Value>(line).unwrap().get(kind).cloned();
    sandbox.read(trace).lines().filter_map(parse).collect()
}

#[test]
fn the_trace_and_the_page_have_the_finding_and_the_simulated_hardware() {
    let sandbox = Sandbox::new();
    let options = "--no-audit --fault no-tlbi-on-del --trace stale.jsonl";
    Work::Calls.watch(&sandbox, options).status(3);
    let [violation] = &lines(&sandbox, "stale.jsonl", "violation")[..] else { panic!("not one") };
    assert_eq!([&violation["rule"], &violation["va"]], ["witness_tlb", "0x400000"]);
    assert_eq!(lines(&sandbox, "stale.jsonl", "end")[0]["verdict"], "violation");

    // The frame that the hypervisor says it pinned is the one that the witness saw written.
    let events = lines(&sandbox, "stale.jsonl", "event");
    let pin = events.iter().find(|it| it["action"]["name"] == "page_pin_untrusted").unwrap();
    let pictures = lines(&sandbox, "stale.jsonl", "simulated");
    let entries = pictures.last().unwrap()["tlbs"][0]["entries"].as_array().unwrap();
    let entry = entries.iter().find(|it| it["va"] == "0x400000").unwrap();
    assert_eq!((&entry["ma"], &entry["asid"]), (&pin["action"]["ma"], &1.into()));

    Work::Moves.watch(&sandbox, "--release --trace moves.jsonl").status(0);
    for trace in ["stale.jsonl", "moves.jsonl"] {
        sandbox.tabique(&["view", trace]).status(0);
    }
    Ran::of(sandbox.program("node").arg(root().join("viewer/tests/witness.test.js"))).status(0);
}

#[test]
fn run_traces_the_hardware_too_and_a_damaged_picture_is_refused() {
    let sandbox = Sandbox::new();
    Work::Keepers.watch(&sandbox, "--release --trace keepers.jsonl").status(0);
    let pictures = lines(&sandbox, "keepers.jsonl", "simulated");
    let caches = pictures.last().unwrap()["caches"].as_array().unwrap();
    let names: Vec<_> = caches.iter().map(|cache| &cache["name"]).collect();
    assert_eq!(names, ["L1I", "L1D", "L2"]);

    for (old, new, why) in [
        (r#""entries":[{"guest":"#, r#""entries":[{"guest":10"#, "the header has no guest 10"),
        (r#""va":"0x"#, r#""va":"<b>"#, "an address is hexadecimal"),
    ] {
        sandbox.write("damaged.jsonl", sandbox.read("keepers.jsonl").replace(old, new));
        sandbox.tabique(&["view", "damaged.jsonl"]).status(2).says(why);
    }
}

#[test]
fn fuzz_keeps_the_scenario_that_the_witness_objects_to() {
    let sandbox = Sandbox::new();
    let faulty = "--no-audit --fault no-barrier";
    witness(&sandbox, &format!("fuzz --seed 1 --steps 500 -o found.scn {faulty}"), "")
        .status(3)
        .says("VIOLATION of witness_tlb");
    witness(&sandbox, &format!("check found.scn {faulty}"), "").status(3).says("witness_tlb");
}
