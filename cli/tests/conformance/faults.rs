//! The audit catches each injectable fault by its rule; without it, guests see the damage.

use tabique_abi::Switch;
use tabique_abi::fault::Bug;

use crate::support::{Sandbox, root, tabique};

/// No scenario has two guests that run at once, colours or an unmodified guest. The tests of
/// guests and of unmodified guests have these.
const NEED_A_SYSTEM: [Bug; 6] = [
    Bug::ActiveTwice,
    Bug::WrongColour,
    Bug::NoScrubOnReset,
    Bug::NoTlbiOnReset,
    Bug::NoCleanOnSetWay,
    Bug::WritableFirmware,
];

/// Under `tagged`, only the faults that exist under both policies: the others have their turn.
fn all_are_caught(audit: &str, preferred: Switch) {
    let mut missed = String::new();
    let faults = Bug::ALL.iter().filter(|it| !NEED_A_SYSTEM.contains(it));
    for fault in faults.filter(|it| preferred == Switch::Flush || it.policy().is_none()) {
        let policy = fault.policy().unwrap_or(preferred).name();
        let ran =
            tabique(&["check", "--fault", fault.name(), "--audit", audit, "--switch", policy]);
        let is_named = ran.contains(&format!("VIOLATION of {}:", fault.rule()));
        if ran.code != Some(3) || !is_named || ran.stdout.matches("VIOLATION").count() != 1 {
            missed += &format!("{fault} should break {}, once: {ran}\n", fault.rule());
        }
    }
    assert!(missed.is_empty(), "{missed}");
}

#[test]
fn the_full_audit_catches_each() {
    all_are_caught("full", Switch::Flush);
}

#[test]
fn the_incremental_audit_catches_each() {
    all_are_caught("incremental", Switch::Flush);
}

#[test]
fn each_is_caught_under_the_tagged_policy_too() {
    all_are_caught("incremental", Switch::Tagged);
}

/// The fault selects `tagged`, where its stale entry can be read. A guest's own policy still holds.
#[test]
fn a_local_invalidation_is_caught_for_a_flushed_guest_too() {
    let sandbox = Sandbox::new();
    let lines = "a pin 0x1000_0000 rw\na new 0x40_0000 0x1000_0000\na on 1\na del 0x40_0000\n";
    sandbox.write("flushed.scn", format!("guest a untrusted switch=flush\n{lines}"));
    for audit in ["full", "incremental"] {
        sandbox
            .tabique(&["check", "flushed.scn", "--fault", "local-tlbi", "--audit", audit])
            .status(3)
            .says("VIOLATION of valid_tlb: an entry was invalidated on one processor only");
    }
}

#[test]
fn without_the_audit_a_guest_reads_what_it_should_not() {
    const SECRET: &str = "6210279 (0x5ec2e7)";
    for (fault, file, line, expected, actual) in [
        ("no-tlbi-on-del", "10-stale-translation", "a read 0x400000", "invalid-vadd", SECRET),
        ("local-tlbi", "26-moves", "a read 0x400000", "invalid-vadd", SECRET),
        ("no-flush-on-lswitch", "09-homonyms", "a read 0x400000", "invalid-vadd", SECRET),
        ("no-scrub", "13-page-reuse", "b read 0x500000", "0", SECRET),
        ("shared-frame", "12-private-pages", "a read 0x400000", "1111 (0x457)", SECRET),
        ("aliased-frame", "02-pin", "a read 0x400000", "1111 (0x457)", "2222 (0x8ae)"),
        ("no-unmap-on-unpin", "14-use-after-unpin", "a read 0x400000", "invalid-vadd", SECRET),
        // A table descriptor, for the window at pa 0x1_0000_0000.
        ("writable-table", "07-mapped-tables", "a read 0x400000", "wrong-page-type", "429"),
    ] {
        let path = root().join(format!("conformance/{file}.scn"));
        tabique(&["check", path.to_str().unwrap(), "--fault", fault, "--no-audit"])
            .status(1)
            .says(&format!("{line}: expected {expected}, actual {actual}"))
            .never_says("VIOLATION");
    }
}
