//! `tabique explore`.

mod support;

use support::tabique;

#[test]
fn the_quick_search_states_its_bounds_and_the_documented_count() {
    let ran = tabique(&["explore"]);
    ran.status(0).says("cache 2").says("finished untrusted + untrusted, VIPT write-back");
    assert_eq!(ran.stdout.matches("holds: ").count(), 8, "{ran}");
    ran.says("finished untrusted + untrusted, VIPT write-back, guest 1 flushed");
    let page = std::fs::read_to_string(support::root().join("docs/model.md")).unwrap();
    let totals: Vec<_> = ran.stdout.lines().filter(|line| line.starts_with("all ")).collect();
    assert_eq!(totals.len(), 2, "{ran}");
    for states in totals.iter().map(|total| total.split_whitespace().nth(1).unwrap()) {
        assert!(page.contains(&format!("| {states} |")), "docs/model.md lacks the count {states}");
    }
}

#[test]
fn a_flaw_gives_a_counterexample_and_status_1() {
    for (flaw, last) in [("no-synonym-removal", "At step 5"), ("No-Flush-On-Lswitch", "At step 4")]
    {
        let ran = tabique(&["explore", "--flaw", flaw]);
        ran.status(1).says(&format!("{last}: valid_cache is broken: guest 0")).never_says("holds");
    }
}

#[test]
fn one_property_can_be_chosen() {
    tabique(&["explore", "--flaw", "no-flush-on-switch", "--property", "read-isolation"])
        .status(1)
        .says("read-isolation fails")
        .says("7  guest 1  read va 0x1000 => 0");
}

#[test]
fn an_unknown_name_is_bad_usage() {
    tabique(&["explore", "--flaw", "no-synonym"]).status(2).says("no-synonym-removal");
    tabique(&["explore", "--property", "speed"]).status(2).says("transparency");
}

#[test]
fn a_flaw_of_several_processors_is_sought_on_two() {
    tabique(&["explore", "--flaw", "no-shootdown"])
        .status(1)
        .says("6          1  nobody   halt guest 0")
        .never_says("One processor");
    tabique(&["explore", "--flaw", "active-twice", "--cpus", "1"]).status(2).says("needs two");
    tabique(&["explore", "--cpus", "3"]).status(2).says("1..=2");
}
