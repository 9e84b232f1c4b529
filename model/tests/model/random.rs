//! Seeded random runs and random damage.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tabique_model::Request::*;
use tabique_model::*;

use crate::support::*;

struct Dice(Rng);

impl Dice {
    fn of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.usize(..choices.len())]
    }

    fn maybe<T>(&mut self, roll: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.0.u8(..4) > 0).then(|| roll(self))
    }

    fn os(&mut self) -> GuestId {
        self.of(&[0, 0, 0, 1, 1, 1, 1, GuestId::MAX])
    }

    fn va(&mut self) -> Va {
        self.of(&[A, A, B, B, C, RESERVED, Va(u64::MAX)])
    }

    fn pa(&mut self) -> Pa {
        self.of(&[ROOT, DATA, DATA, P, P, Q, Pa(u64::MAX)])
    }

    fn ma(&mut self) -> Ma {
        if self.0.u8(..32) == 0 { Ma(u64::MAX) } else { Ma(0).plus_pages(self.0.u64(..8)) }
    }

    fn value(&mut self) -> Option<u64> {
        self.of(&[None, Some(1), Some(2)])
    }

    fn request(&mut self) -> Request {
        let (va, pa) = (self.va(), self.pa());
        self.of(&[
            New { va, pa },
            New { va, pa },
            Del { va },
            Lswitch { pa },
            pin_rw(pa),
            pin_pt(pa),
            PageUnpin { pa },
        ])
    }

    fn context(&mut self) -> Context {
        let (indexing, write_policy) = self.of(&VARIANTS);
        Context {
            indexing,
            write_policy,
            max_cache: self.0.usize(1..7),
            max_tlb: self.0.usize(1..5),
            ..context()
        }
    }

    fn action(&mut self, state: &State) -> Action {
        let (os, va, ma, value) = (self.os(), self.va(), self.ma(), self.0.u64(..3));
        let request = state.os(os).and_then(|it| it.hcall).unwrap_or_else(|| self.request());
        match self.0.u16(..1000) {
            0 => Action::Halt { os },
            1..300 => self.of(&[Action::Read { va }, Action::Write { va, value }]),
            300..700 => self.of(&[
                request.trusted(ma),
                request.untrusted(os, ma),
                Action::Hcall { request },
            ]),
            700..800 => self.of(&[
                Action::NewHyper { va: RESERVED, ma: HYPER },
                Action::NewHyper { va, ma },
                Action::DelHyper { va },
                Action::ReadHyper { va: RESERVED },
                Action::WriteHyper { va: RESERVED, value },
            ]),
            _ => self.of(&[
                Action::Chmod,
                Action::Chmod,
                Action::RetCtrl,
                Action::Switch { os },
                Action::Reject { os },
                Action::Silent,
            ]),
        }
    }

    fn damage(&mut self, state: &mut State) {
        let (os, va, pa, ma) = (self.os(), self.va(), self.pa(), self.ma());
        let content = Content::Rw(self.value());
        let owner = self.of(&[
            Owner::Hyp,
            Owner::Nobody,
            Owner::Os(os),
            Owner::Os(os),
            state.page(ma).owner,
        ]);
        let table = state.current_table(os).filter(|_| self.0.bool()).unwrap_or_else(|| self.ma());
        let tag = self.0.bool().then_some(Tag { table, os });
        let mut edit = state.edit();
        match self.0.u8(..12) {
            0 => edit.set_active_os(self.maybe(Self::os)),
            1 => edit.set_exec_mode(self.of(&[ExecMode::Usr, ExecMode::Svc])),
            2 => edit.set_activity(self.of(&[Activity::Running, Activity::Waiting])),
            3 => edit.set_os(
                os,
                self.maybe(|it| Os { curr_page: pa, hcall: it.0.bool().then(|| it.request()) }),
            ),
            4 | 5 => edit.set_p2m(os, pa, self.maybe(Self::ma)),
            6 | 7 => edit.set_page(
                ma,
                Page { owner, content: self.of(&[content, Content::Pt, Content::Other]) },
            ),
            8 | 9 => edit.set_entry(table, va, self.maybe(Self::ma)),
            10 => edit.add_line(Line { va, ma, value: self.value(), dirty: self.0.bool() }),
            _ => edit.add_tlb_entry(TlbEntry { tag, va, ma }),
        };
    }
}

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

fn replay(state: &mut State, change: Change) {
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
