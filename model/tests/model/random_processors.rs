//! Seeded random runs and random damage, on several processors.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tabique_model::*;

use crate::dice::Dice;
use crate::random::replay;
use crate::support::*;

/// Calls `visit` after each step of many runs on three processors, with the journal on.
fn walk(
    mut visit: impl FnMut(
        &mut Dice,
        &mut Multiprocessor,
        &Multiprocessor,
        MultiAction,
        Result<Option<u64>, Error>,
    ),
) {
    for seed in 0..100 {
        let mut dice = Dice(Rng::with_seed(seed));
        let topology = Topology::new(3).flushing(dice.of(&[None, None, Some(0), Some(1)]));
        let mut state = multiprocessor(dice.context(), topology);
        state.set_journal(true);
        for _ in 0..1500 {
            let on = if dice.0.u8(..8) == 0 { dice.0.u8(..3) } else { state.acting() };
            let before = state.on(on).clone();
            let action =
                if dice.0.u8(..16) == 0 { MultiAction::Leave } else { dice.action(&state).into() };
            let result = state.perform(action);
            visit(&mut dice, &mut state, &before, action, result);
        }
    }
}

#[test]
fn steps_keep_every_invariant_and_a_complete_journal() {
    let (mut succeeded, mut shootdowns) = (BTreeSet::new(), 0);
    walk(|_, state, before, action, result| {
        assert_eq!((state.valid_all(), state.valid_all_changes()), (Ok(()), Ok(())), "{action}");
        assert!(result.is_ok() || state.journal().is_empty(), "{action}");
        let mut copy = before.clone();
        for (on, change) in state.drain_changes() {
            shootdowns += u32::from(on != before.acting());
            replay(copy.on(on), change);
        }
        assert_eq!(*state, *copy.on(before.acting()), "{action}");
        succeeded.extend(result.ok().map(|_| action.name()));
    });
    assert_eq!(succeeded.len(), 24);
    assert!(shootdowns > 10, "{shootdowns}");
}

#[test]
fn the_incremental_check_names_what_the_full_one_does() {
    let mut named = BTreeMap::<_, u32>::new();
    walk(|dice, state, _, _, _| {
        let mut damaged = state.clone();
        for _ in 0..2 {
            let on = dice.0.u8(..3);
            dice.damage(damaged.on(on));
            let [full, incremental] = [damaged.valid_all(), damaged.valid_all_changes()]
                .map(|it| it.err().map(|it| it.name));
            assert_eq!(full, incremental, "{damaged:#?}");
            *named.entry(full).or_default() += 1;
            let action = dice.action(&damaged);
            let _ = damaged.step(action);
        }
        if dice.0.u8(..4) > 0 {
            state.set_journal(true);
        }
    });
    assert_eq!(named.len(), 1 + Invariant::ALL.len() + Auxiliary::ALL.len(), "{named:?}");
}
