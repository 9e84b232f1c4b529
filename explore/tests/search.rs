//! What the quick search covers, and that each property's check can fail.

use tabique_explore::Flaw::*;
use tabique_explore::Property::*;
use tabique_explore::{Bounds, Counterexample, Flaw, Plan, Property};

/// Finds a counterexample to one property alone, and checks its length and its last action.
#[track_caller]
fn refutes(property: Property, flaw: Flaw, steps: usize, last: &str) -> Counterexample {
    let plan = Plan { bounds: Bounds::quick(), properties: vec![property], flaw: Some(flaw) };
    let found = *plan.explore(|_| {}).unwrap_err();
    assert_eq!(
        (found.property, found.run.0.len(), found.run.0[found.run.0.len() - 1].1.name()),
        (property, steps, last),
        "{found}"
    );
    found
}

#[test]
fn every_action_succeeds_and_every_configuration_evicts() {
    // The test of the command checks the properties on this search.
    let plan = Plan { bounds: Bounds::quick(), properties: vec![], flaw: None };
    let searches = plan.explore(|_| {}).unwrap();
    assert_eq!(searches.len(), 16);
    for (configuration, counts) in searches {
        // Of 23: less the other kind's five forms, and with no untrusted guest `hcall` and `reject`.
        let expected = match configuration.trusted {
            [true, true] => 16,
            [false, false] => 18,
            // Only guest 0 switches tables, and only guest 1 deletes, pins and unpins.
            _ => 19,
        };
        assert_eq!(counts.actions.len(), expected, "{configuration}: {:?}", counts.actions);
        assert!(counts.cache_evictions > 0 && counts.tlb_evictions > 0, "{configuration}");
    }
}

#[test]
fn invariance() {
    assert!(refutes(Invariance, NoSynonymRemoval, 5, "write").detail.starts_with("valid_cache"));
    assert!(
        refutes(Invariance, NoFlushOnLswitch, 4, "lswitch_trusted")
            .detail
            .starts_with("valid_cache")
    );
    assert!(refutes(Invariance, RefusalClearsCall, 4, "new_untrusted").detail.contains("refused"));
}

#[test]
fn read_isolation() {
    refutes(ReadIsolation, NoFlushOnSwitch, 7, "read");
}

#[test]
fn write_isolation() {
    refutes(WriteIsolation, NoFlushOnSwitch, 7, "write");
}

#[test]
fn step_consistency() {
    let found = refutes(StepConsistency, NoFlushOnSwitch, 7, "read");
    let [this, other] = [found.run, found.other_run.unwrap()].map(|run| *run.0.last().unwrap());
    assert_eq!((this.0, this.1), (other.0, other.1));
    assert_ne!(this.2, other.2);
}

#[test]
fn local_preservation() {
    refutes(LocalPreservation, NoFlushOnSwitch, 7, "write");
}

#[test]
fn non_interference() {
    refutes(NonInterference, NoFlushOnSwitch, 7, "read");
}

#[test]
fn availability() {
    refutes(Availability, NoReject, 4, "reject");
}

#[test]
fn transparency() {
    refutes(Transparency, NoSynonymRemoval, 6, "read");
    refutes(Transparency, NoFlushOnLswitch, 5, "read");
}

#[test]
fn the_full_bounds_find_the_cache_flaws_too() {
    // The other flaws need an untrusted guest, so the all-trusted searches would run whole first.
    for flaw in [NoSynonymRemoval, NoFlushOnLswitch, NoFlushOnSwitch] {
        let plan =
            Plan { bounds: Bounds::full(), properties: Property::ALL.to_vec(), flaw: Some(flaw) };
        assert!(plan.explore(|_| {}).is_err(), "{flaw:?}");
    }
}
