//! Seeded random runs and random damage.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tabique_model::*;

use crate::dice::Dice;
use crate::support::*;

/// The same state, built afresh from what can be read of it.
fn rebuilt(state: &State) -> State {
    let mut copy = State::blank(state.context().clone());
    let mut edit = copy.edit();
    edit.set_active_os(state.active_os())
        .set_exec_mode(state.aos_exec_mode())
        .set_activity(state.aos_activity());
    state.oss().for_each(|(os, record)| _ = edit.set_os(os, Some(record)));
    state.hypervisor().for_each(|(os, pa, ma)| _ = edit.set_p2m(os, pa, Some(ma)));
    state.memory().for_each(|(ma, page)| _ = edit.set_page(ma, page));
    state.entries().for_each(|(table, va, ma)| _ = edit.set_entry(table, va, Some(ma)));
    state.cache().for_each(|line| _ = edit.add_line(line));
    state.tlb().for_each(|entry| _ = edit.add_tlb_entry(entry));
    copy
}

pub fn replay(state: &mut State, change: Change) {
    let mut edit = state.edit();
    match change {
        Change::ActiveOs { new, .. } => edit.set_active_os(new),
        Change::ExecMode(new) => edit.set_exec_mode(new),
        Change::Activity(new) => edit.set_activity(new),
        Change::Os { os, new, .. } => edit.set_os(os, new),
        Change::P2m { os, pa, new, .. } => edit.set_p2m(os, pa, new),
        Change::Page { ma, new, .. } => edit.set_page(ma, new),
        Change::Entry { table, va, new, .. } => edit.set_entry(table, va, new),
        Change::Cache(Update::Added(line)) => edit.add_line(line),
        Change::Cache(Update::Dropped(line)) => edit.drop_line(line),
        Change::Cache(Update::Emptied) => edit.empty_cache(),
        Change::Tlb(Update::Added(entry)) => edit.add_tlb_entry(entry),
        Change::Tlb(Update::Dropped(entry)) => edit.drop_tlb_entry(entry.tag, entry.va),
        Change::Tlb(Update::Emptied) => edit.empty_tlb(),
    };
}

/// Calls `visit` after each step of many runs, with the journal on.
fn walk(mut visit: impl FnMut(&mut Dice, &mut State, &State, Action, Result<Option<u64>, Error>)) {
    for seed in 0..100 {
        let mut dice = Dice(Rng::with_seed(seed));
        let mut state = Platform::with(dice.context()).0;
        state.set_journal(true);
        for _ in 0..1000 {
            let (before, action) = (state.clone(), dice.action(&state));
            let result = state.step(action);
            visit(&mut dice, &mut state, &before, action, result);
        }
    }
}

#[test]
fn steps_keep_the_invariants_the_indexes_and_a_complete_journal() {
    let mut succeeded = BTreeSet::new();
    walk(|_, state, before, action, result| {
        assert_eq!((state.valid_state(), state.valid_changes()), (Ok(()), Ok(())), "{action}");
        assert_eq!(*state, rebuilt(state), "{action}");
        assert!(result.is_ok() || state.journal().is_empty(), "{action}");
        let mut copy = before.clone();
        state.drain_journal().for_each(|change| replay(&mut copy, change));
        assert_eq!(*state, copy, "{action}");
        succeeded.extend(result.ok().map(|_| action.name()));
    });
    assert_eq!(succeeded.len(), 23);
}

#[test]
fn a_read_gives_the_last_value_written_to_its_page() {
    let mut nonzero = 0;
    for seed in 0..100 {
        let mut dice = Dice(Rng::with_seed(seed));
        let (mut state, mut values) = (Platform::with(dice.context()).0, BTreeMap::new());
        for _ in 0..2000 {
            let action = dice.action(&state);
            let Ok(result) = state.step(action) else { continue };
            let page = |va| state.translate(state.active_os().unwrap(), va).unwrap();
            match action {
                Action::PagePinTrusted { ma, .. } | Action::PagePinUntrusted { ma, .. } => {
                    values.remove(&ma);
                }
                Action::Write { va, value } | Action::WriteHyper { va, value } => {
                    values.insert(page(va), value);
                }
                Action::Read { va } | Action::ReadHyper { va } => {
                    assert_eq!(result, Some(values.get(&page(va)).copied().unwrap_or(0)));
                    nonzero += u32::from(result != Some(0));
                }
                _ => {}
            }
        }
    }
    assert!(nonzero > 1000, "{nonzero}");
}

#[test]
fn the_incremental_check_names_what_the_full_one_does() {
    let mut named = BTreeSet::new();
    walk(|dice, state, _, _, _| {
        // The journal spans a few steps, then damage, then steps on the damaged state.
        let mut damaged = state.clone();
        for _ in 0..3 {
            dice.damage(&mut damaged);
            for _ in 0..2 {
                let [full, incremental] = [damaged.valid_state(), damaged.valid_changes()]
                    .map(|it| it.err().map(|it| it.invariant));
                assert_eq!(full, incremental, "{damaged:#?}");
                named.extend(full);
                let _ = damaged.step(dice.action(&damaged));
            }
        }
        if dice.0.u8(..4) > 0 {
            state.set_journal(true);
        }
    });
    assert!(named.iter().eq(Invariant::ALL));
}

#[test]
fn no_state_makes_a_step_or_a_check_panic() {
    let mut dice = Dice(Rng::with_seed(0));
    for (max_cache, ways) in [(0, 0), (0, 1), (1, 0), (3, 2), (1, usize::MAX), (usize::MAX, 1)] {
        let mut state = State::blank(Context {
            max_cache,
            max_tlb: 0,
            indexing: Indexing::Vipt { ways },
            ..context()
        });
        for _ in 0..3000 {
            dice.damage(&mut state);
            let (before, action) = (state.clone(), dice.action(&state));
            assert!(state.step(action).is_ok() || state == before, "{action}");
            assert_eq!(state.valid_state(), rebuilt(&state).valid_state());
        }
    }
}
