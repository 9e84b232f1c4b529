//! What the quick search covers, and that each property's check can fail.

use tabique_explore::Flaw::*;
use tabique_explore::Property::*;
use tabique_explore::{
    Bounds, Counterexample, Flaw, MultiFlaw, MultiPlan, Plan, Platform, Property,
};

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

/// As [`refutes`], on two processors. Gives the counterexample in words.
#[track_caller]
fn refutes_on_two(property: Property, flaw: MultiFlaw, steps: usize, last: &str) -> String {
    let mut plan =
        MultiPlan::new(Bounds::quick_on_two_processors(), Platform::all_on_two_processors());
    // The mixes of trust after these two add no shorter run, only time.
    plan.platforms.retain(|it| it.configuration.trusted[1]);
    (plan.properties, plan.flaw) = (vec![property], Some(flaw));
    let found = plan.explore(|_| {}).unwrap_err();
    let ending = (found.property, found.run.0.len(), found.run.0.last().unwrap().action.name());
    assert_eq!(ending, (property, steps, last), "{found}");
    found.to_string()
}

#[test]
fn without_the_shootdown_a_guest_reads_through_a_stale_entry() {
    let found = refutes_on_two(Invariance, MultiFlaw::NoShootdown, 6, "halt");
    assert!(found.contains("valid_tlb is broken: processor 0"), "{found}");
    let found = refutes_on_two(Transparency, MultiFlaw::NoShootdown, 11, "read");
    assert!(found.contains("VIPT") && found.ends_with("gives invalid-vadd."), "{found}");
}

#[test]
fn so_does_a_guest_that_is_active_twice() {
    assert!(
        refutes_on_two(Invariance, MultiFlaw::ActiveTwice, 1, "switch").contains("active_once")
    );
    assert!(refutes_on_two(Transparency, MultiFlaw::ActiveTwice, 7, "read").contains("VIVT"));
}

#[test]
fn a_flushed_guest_that_is_not_flushed_breaks_its_policy() {
    let mut plan =
        MultiPlan::new(Bounds::quick_on_two_processors(), Platform::all_on_two_processors());
    plan.platforms.retain(|it| it.topology.flushes(1));
    plan.flaw = Some(MultiFlaw::Single(NoFlushOnSwitch));
    let found = plan.explore(|_| {}).unwrap_err().to_string();
    assert!(
        found.contains("guest 1 flushed") && found.contains("flushed_tlb is broken"),
        "{found}"
    );
}
