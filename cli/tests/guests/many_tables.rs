//! The audit seals a large trusted guest's idle tables. That may change nothing but the time.

use tabique::trace::Line;
use tabique_abi::trace::Event;

use crate::support::Sandbox;
use crate::system::{CHECKED, EVERY_SETUP, Guest, RELEASE, Setup, System, cause, number_after};

const TAGGED: Setup = Setup { switch: "tagged", ..CHECKED };

fn rogue(args: &str) -> Guest {
    Guest::new("rogue", "trusted", &format!("rogue {args}"))
}

/// With no timer, every exit is one that the guest asked for.
fn alone(setup: Setup, rogue: Guest) -> System {
    System::new(setup, [rogue]).slice("10s")
}

/// The guest has two tables more than it erases in. A store that the audit missed would stop it.
fn trapped_stores(setup: Setup, tables: u64, audit: &[&str]) -> u64 {
    let ran = alone(setup, rogue(&format!("erase count={}", tables - 2))).try_boot(audit);
    number_after(ran.status(0), "rogue", "tables, and ")
}

#[test]
fn every_kind_of_store_to_a_sealed_table_is_seen() {
    for setup in EVERY_SETUP.into_iter().filter(|setup| !setup.release) {
        // Of the 92 sealed tables, two are the root and the one below it.
        assert_eq!(trapped_stores(setup, 100, &[]), 90);
    }
}

#[test]
fn no_store_traps_in_a_small_guest_or_without_the_incremental_audit() {
    assert_eq!(trapped_stores(TAGGED, 64, &[]), 0);
    assert_eq!(trapped_stores(TAGGED, 100, &["--audit", "full"]), 0);
    assert_eq!(trapped_stores(TAGGED, 100, &["--audit", "off"]), 0);
    assert_eq!(trapped_stores(RELEASE, 100, &[]), 0);
}

#[test]
fn a_bad_entry_in_a_sealed_table_stops_the_guest_at_its_next_exit() {
    for setup in [CHECKED, TAGGED] {
        let ran = alone(setup, rogue("spoil count=100").stopped()).boot();
        let cause = cause(ran.never_says("nobody noticed"), "rogue");
        assert!(cause.contains("invalid-padd") && cause.contains("0x1000"), "{ran}");
    }
    alone(RELEASE, rogue("spoil count=100")).boot().says("nobody noticed");
}

#[test]
fn a_fault_that_no_seal_caused_still_stops_the_guest() {
    let [checked, release] = [TAGGED, RELEASE]
        .map(|setup| alone(setup, rogue("kernel-table count=100").stopped()).boot());
    assert!(cause(&release, "rogue").contains("write"), "{release}");
    assert_eq!(cause(&checked, "rogue"), cause(&release, "rogue"));
}

#[test]
fn the_mmu_can_set_access_flags_in_tables_that_were_sealed() {
    let setup = Setup { cpu: "neoverse-n1", ..TAGGED };
    alone(setup, rogue("idle-flags count=100")).boot().says("[rogue] reached");
}

#[test]
fn the_same_edits_are_replayed_as_when_every_table_is_compared() {
    let actions = |audit: &str| {
        let sandbox = Sandbox::new();
        let path = sandbox.path("trace.jsonl");
        let options = ["--audit", audit, "--trace", path.to_str().unwrap()];
        alone(TAGGED, rogue("churn count=1500")).try_boot(&options).status(0);
        let text = sandbox.read("trace.jsonl");
        let lines = text.lines().map(|line| serde_json::from_str(line).unwrap());
        let is_kept =
            |line: &Line| matches!(line, Line::Event(Event::Action(_) | Event::Descriptor(_)));
        lines.filter(is_kept).collect::<Vec<Line>>()
    };
    let (sealing, comparing) = (actions("incremental"), actions("full"));
    assert!(comparing.len() > 3000, "{}", comparing.len());
    assert_eq!(sealing.iter().zip(&comparing).find(|(one, other)| one != other), None);
    assert_eq!(sealing.len(), comparing.len());
}

#[test]
fn large_guests_are_preempted_in_the_middle_of_their_edits() {
    for setup in EVERY_SETUP {
        let rogues = (1..=2).map(|seed| {
            Guest::new(
                &format!("r{seed}"),
                "trusted",
                &format!("rogue churn count=1000 seed={seed}"),
            )
        });
        let ran = System::new(setup, rogues).slice("100us").boot();
        assert_eq!(ran.stdout.matches("every address led where I had sent it").count(), 2, "{ran}");
    }
}
