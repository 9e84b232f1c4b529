//! `tabique fuzz`.

use fastrand::Rng;
use tabique::fuzz::generate::{pair, subject_lines};
use tabique::scenario::Scenario;
use tabique::scenario::parse::parse;
use tabique_abi::Switch;
use tabique_abi::step::Outcome;

use crate::support::{Sandbox, tabique};

#[test]
fn a_short_run_reaches_every_outcome_and_finds_no_difference() {
    tabique(&["fuzz", "--seed", "1", "--steps", "20_000"])
        .status(0)
        .says("under flush and tagged")
        .says("20000 steps, no difference (seed 1)")
        .never_says("GAP");
    tabique(&["fuzz", "--seed", "2", "--steps", "20001", "--release"])
        .status(0)
        .says("20001 steps,");
}

#[test]
fn a_seed_gives_one_pair_of_scenarios_that_share_one_guests_lines() {
    let generate = |seed| {
        let setup = crate::setup(Switch::Flush, Some(seed as u8 + 1));
        pair(&mut Rng::with_seed(seed), 2001, seed > 1, &setup).unwrap()
    };
    assert_eq!(generate(0), generate(0));
    assert_ne!(generate(0), generate(1));
    for [first, second] in (0..4).map(generate) {
        assert_eq!((first.lines.len(), second.lines.len()), (1000, 1001));
        let own = |it: &Scenario| {
            let lines = subject_lines(it).map(|index| it.lines[index]);
            lines.map(|line| (it.text(line.step), line.expected)).collect::<Vec<_>>()
        };
        assert!(own(&first).len() > 50 && own(&first) == own(&second));
        let refused =
            first.lines.iter().filter(|it| matches!(it.expected, Some(Outcome::Refused(_))));
        assert!((200..700).contains(&refused.count()));

        let steps =
            |it: &Scenario| it.lines.iter().map(|it| (it.number, it.step)).collect::<Vec<_>>();
        assert_eq!(steps(&parse("f", &second.to_string()).unwrap()), steps(&second));
    }
}

#[test]
fn a_real_difference_is_found_and_shrunk_to_a_file_that_shows_it() {
    let sandbox = Sandbox::new();
    let fault = ["--fault", "shared-frame", "--no-audit"];
    sandbox
        .tabique(&[&["fuzz", "--seed", "1", "--steps", "1000"], &fault[..]].concat())
        .status(1)
        .says("what a sees depends on its neighbours")
        .says("saved as fuzz-1.scn");
    let shrunk = parse("f", &sandbox.read("fuzz-1.scn")).unwrap();
    assert!(shrunk.lines.len() <= 10, "{shrunk}");
    sandbox.tabique(&[&["check", "fuzz-1.scn"], &fault[..]].concat()).status(1);
    sandbox.tabique(&["check", "fuzz-1.scn"]).status(0);
}

#[test]
fn a_difference_that_ends_in_a_panic_is_shrunk_too() {
    let sandbox = Sandbox::new();
    sandbox.write("a b.scn", "my work");
    sandbox
        .tabique(&["fuzz", "--seed", "1", "--fault", "shared-frame", "--no-audit", "-o", "a b.scn"])
        .status(3)
        .says("went on to this:\ntabique: the hypervisor panicked")
        .says("--fault shared-frame 'a b-2.scn'");
    assert_eq!(sandbox.read("a b.scn"), "my work");
    let shrunk = parse("f", &sandbox.read("a b-2.scn")).unwrap();
    assert!(shrunk.lines.len() <= 10, "{shrunk}");
}
