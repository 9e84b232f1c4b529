//! The guests' own checks can fail: with the audit off, they notice a faulty hypervisor themselves.

use crate::support::{guest, run};
use crate::system::{CHECKED, Guest, Setup, System};

/// A fault, the guest that runs after a keeper, and what one of the two then says.
const CASES: &[(&str, &str, &str, &str)] = &[
    ("no-scrub", "untrusted", "intruder", "I found the secret"),
    ("no-tlbi-on-del", "untrusted", "intruder", "FAILED: I reach a freed page through the TLB"),
    ("no-tlbi-on-unpin", "trusted", "intruder freed", "I was not stopped"),
    ("mmu-untrapped", "untrusted", "intruder sctlr", "I was not stopped"),
    ("no-flush-on-lswitch", "untrusted", "selftest asids", "[other] panicked"),
    ("map-reserved", "untrusted", "selftest pages", "right: Err(NoAccessVaOs)"),
];

#[test]
fn the_guests_notice_injected_faults() {
    for (fault, kind, command, complaint) in CASES {
        let guests =
            [Guest::new("keeper", "untrusted", "keeper"), Guest::new("other", kind, command)];
        System::new(Setup { switch: "tagged", ..CHECKED }, guests)
            .slice("100ms")
            .try_boot(&["--fault", fault, "--no-audit"])
            .says(complaint);
    }
}

/// The keeper is given the page that the rogue's random stores go to.
#[test]
fn the_keeper_notices_a_write_to_its_page() {
    let guests = [
        Guest::new("rogue", "untrusted", "rogue instructions count=2000"),
        Guest::new("keeper", "untrusted", "keeper"),
    ];
    System::new(Setup { switch: "tagged", ..CHECKED }, guests)
        .slice("200us")
        .try_boot(&["--fault", "shared-frame", "--no-audit"])
        .says("[keeper] ISOLATION FAILED: the word at va");
}

#[test]
fn the_audit_catches_a_guest_on_two_processors_and_a_frame_of_the_wrong_colour() {
    let keeper = |name| guest(name, "untrusted", "keeper", "");
    let pinned = |name, cpu| keeper(name) + &format!("affinity = [{cpu}]\n");
    let two = format!("cpus = 2\nslice = '100ms'\n{}{}", pinned("a", 0), pinned("b", 1));
    for (system, fault, rule) in [
        (two, "active-twice", "active_once"),
        (keeper("a") + "colours = 2\n" + &keeper("b"), "wrong-colour", "own_colours"),
    ] {
        run(&system, &[]).status(0).says("no violation");
        run(&system, &["--fault", fault]).status(3).says(&format!("VIOLATION of {rule}:"));
    }
}
