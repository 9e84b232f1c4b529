//! One processor gives the results of the first release, which had no other.

use std::fmt::Write;

use fastrand::Rng;
use tabique_model::*;

use crate::dice::Dice;
use crate::support::*;

/// What [`digest`] gives with the model of commit 7d3bd7a, and `Platform::with` as `first`.
const RELEASED: u64 = 12728631189582271336;

/// Hashes every result, change and state of 100 seeded runs, and of the runs on damaged states.
fn digest(first: impl Fn(Context) -> State) -> u64 {
    let mut digest = 0xcbf2_9ce4_8422_2325;
    for seed in 0..100 {
        let mut dice = Dice(Rng::with_seed(seed));
        let mut state = first(dice.context());
        state.set_journal(true);
        let mut text = String::new();
        for number in 0..1000 {
            if number > 900 && number % 10 == 0 {
                dice.damage(&mut state);
            }
            let result = state.step(dice.action(&state));
            let verdict = state.valid_state().map_err(|broken| broken.invariant);
            let changes: Vec<_> = state.drain_journal().collect();
            write!(text, "{result:?}{verdict:?}{changes:?}").unwrap();
            state.cache().for_each(|line| write!(text, "{line:?}").unwrap());
            state.tlb().for_each(|entry| write!(text, "{entry:?}").unwrap());
        }
        // FNV-1a.
        digest = text
            .bytes()
            .fold(digest, |it, byte| (it ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
    }
    digest
}

#[test]
fn a_state_gives_the_released_results() {
    assert_eq!(digest(|context| Platform::with(context).0), RELEASED);
}

#[test]
fn so_does_a_multiprocessor_with_one_processor() {
    assert_eq!(
        digest(|context| State::clone(&multiprocessor(context, Topology::new(1)))),
        RELEASED
    );
}

#[test]
fn so_does_the_only_one_of_three_that_acts() {
    let last_of_three = |context| {
        let mut it = multiprocessor(context, Topology::new(3));
        it.leave().unwrap();
        it.on(2).step(Action::Switch { os: 0 }).unwrap();
        State::clone(&it)
    };
    assert_eq!(digest(last_of_three), RELEASED);
}
