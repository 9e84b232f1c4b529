//! Holds the storage of symbols to the model's own: the very terms that the solver gets are
//! evaluated on seeded runs of the model, and must give what it gives.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use tabique_model::{
    Activity, Change, Content, ExecMode, Line, Ma, MultiAction, Multiprocessor, Os, Owner,
    PAGE_SIZE, Pa, Page, Request, Tag, TlbEntry, Update, Va,
};

use super::Small;
use super::convert::{Convert, bind, lower_action, lower_answer, lower_blank, lower_state};
use crate::Variant;
use crate::actions::{KINDS, Operands};
use crate::logic::smt::Script;
use crate::logic::{Scope, Sort, Term, World, all, formula};
use crate::symbolic::{self, Cell, OLDEST_LINE, OLDEST_TLB_ENTRY, State};
use crate::theorems::any_step;
use crate::transition::{Rules, Step};

const SCOPE: Scope = Scope { processors: 3, guests: 2, vas: 4, pas: 4, mas: 8 };

/// A world with a random context, and a valid state in it.
fn first_state(named: &State, random: &mut Rng) -> (World, Multiprocessor) {
    let context = named.context;
    let mut world = Small { scope: SCOPE, room: 1 }.world(context.variant);
    let ways = random.i64(1..=2);
    world.set(context.max_cache.0, (ways * if context.tagged() { 2 } else { 1 }).into());
    world.set(context.ways().0, ways.into());
    world.set(context.max_tlb.0, random.i64(1..=3).into());
    for os in [0u8, 1].map(Convert::lift) {
        world.set(formula(|| context.trusted(os)), random.bool().into());
        world.set(formula(|| named.topology.flushes(os)), (random.u8(..3) == 0).into());
        world.set(context.quota(os).0, 3.into());
    }
    let mut state = lower_blank(named, &world);
    let blank = State::blank(context.variant, named.acting);
    assert_eq!(lower_state(&blank, &world, 0), state);
    let mut edit = state.edit();
    edit.set_page(page(2), Page { owner: Owner::Hyp, content: Content::Rw(None) });
    for os in [0, 1] {
        edit.set_page(page(os.into()), Page { owner: Owner::Os(os), content: Content::Pt });
        edit.set_p2m(os, Pa(0), Some(page(os.into())));
        edit.set_os(os, Some(Os { curr_page: Pa(0), hcall: None }));
        let first_page = 3 + 2 * u64::from(os);
        for number in [0, 1] {
            let ma = page(first_page + number);
            edit.set_page(ma, Page { owner: Owner::Os(os), content: Content::Rw(None) });
            edit.set_p2m(os, Pa(0).plus_pages(1 + number), Some(ma));
        }
        for va in 0..3 {
            let ma = page(first_page + random.u64(..2));
            edit.set_entry(
                page(os.into()),
                Va(0).plus_pages(va),
                (random.u8(..4) > 0).then_some(ma),
            );
        }
    }
    (world, state)
}

fn page(number: u64) -> Ma {
    Ma(0).plus_pages(number)
}

/// Gives the operands values. Half of the time those of a guest's pending call, if it has one:
/// the result is then the action that serves it.
fn roll(world: &mut World, state: &Multiprocessor, random: &mut Rng) -> Option<usize> {
    let Operands { os, va, pa, ma, value, is_table, call } = Operands::named();
    for operand in [os.0, va.0, pa.0, ma.0, value.0, call] {
        world.set(operand, random.i64(0..SCOPE.size(operand.sort()) as i64).into());
    }
    world.set(is_table, (random.u8(..4) == 0).into());
    let pending =
        state.os(world.value(os.0) as u8).and_then(|it| it.hcall).filter(|_| random.bool());
    if let Some(Request::New { va: it, .. } | Request::Del { va: it }) = pending {
        world.set(va.0, it.lift().0);
    }
    if let Some(
        Request::New { pa: it, .. }
        | Request::Lswitch { pa: it }
        | Request::PagePin { pa: it, .. }
        | Request::PageUnpin { pa: it },
    ) = pending
    {
        world.set(pa.0, it.lift().0);
    }
    let name = pending?.untrusted(0, Ma(0)).name();
    KINDS.iter().position(|kind| kind.name == name)
}

/// Has the world evict as the model does.
fn prefer_the_oldest(world: &mut World, state: &Multiprocessor, tagged: bool) {
    let va = Va(0).plus_pages(world.value(Operands::named().va.0) as u64);
    let in_set = |line: &Line| state.context().cache_set(line.va) == state.context().cache_set(va);
    let address = |line: Line| vec![if tagged { line.ma.0 } else { line.va.0 } / PAGE_SIZE];
    world.prefer(OLDEST_LINE, state.cache().filter(in_set).map(address).collect());
    let key = |TlbEntry { tag, va, .. }| {
        let (table, os) = tag.map_or((0, 0), |it| (it.table.0 / PAGE_SIZE, it.os.into()));
        vec![tag.is_some().into(), table, os, va.0 / PAGE_SIZE]
    };
    world.prefer(OLDEST_TLB_ENTRY, state.tlb().map(key).collect());
}

/// All that can be read of a state, but for ages.
fn contents(state: &Multiprocessor) -> BTreeSet<String> {
    let mut all =
        BTreeSet::from([format!("{:?}", (state.acting(), state.topology(), state.context()))]);
    all.extend(state.oss().map(|it| format!("{it:?}")));
    all.extend(state.hypervisor().map(|it| format!("{it:?}")));
    all.extend(state.memory().map(|it| format!("{it:?}")));
    all.extend(state.entries().map(|it| format!("{it:?}")));
    for on in state.processors() {
        let control = (state.active_on(on), state.exec_mode_on(on), state.activity_on(on));
        all.insert(format!("{on} {control:?}"));
        all.extend(state.cache_on(on).map(|it| format!("{on} {it:?}")));
        all.extend(state.tlb_on(on).map(|it| format!("{on} {it:?}")));
    }
    all
}

/// What the solver is told of a step and its two states, and that the counts are right.
fn facts(step: &Step) -> Term {
    let mut script = Script::new("", None);
    let cells = Cell::ALL.iter().map(|&cell| step.after[cell]);
    let terms = cells.chain([step.answer.is_ok()]).chain(step.after.valid());
    terms.for_each(|term| _ = script.term(term));
    let counts = Cell::ALL.iter().filter(|cell| cell.sort() == Sort::Int);
    let are_right = counts.map(|&cell| step.after[cell].is(step.after.tally(cell)).always());
    all(script.functions.iter().map(|function| function.axiom()).chain(are_right))
}

fn sort_of((on, change): (u8, Change), acting: u8) -> (bool, u8) {
    let sort = match change {
        Change::Page { .. } => 0,
        Change::Cache(Update::Added(line)) => 1 + u8::from(line.dirty),
        Change::Cache(_) => 3,
        Change::Tlb(Update::Added(_)) => 4,
        Change::Tlb(_) => 5,
        _ => 6,
    };
    (on == acting, sort)
}

/// Runs the model, and shows `visit` states that it reaches, with the next action. Steps with the
/// same result and the same kinds of change are alike, and the more of a sort, the fewer are shown.
fn walk(
    variant: Variant,
    mut visit: impl FnMut(&mut World, &Multiprocessor, usize, MultiAction, &mut Rng),
) {
    let named = State::named("before", variant);
    let mut shown = BTreeMap::<_, u32>::new();
    for seed in 0..80 {
        let mut random = Rng::with_seed(seed);
        let (mut world, mut state) = first_state(&named, &mut random);
        for number in 0..2000 {
            if random.u8(..16) == 0 {
                state.on(random.u8(..3));
            }
            // Reads and writes come often.
            let kind = if random.bool() { random.usize(..4) } else { random.usize(..KINDS.len()) };
            let kind =
                roll(&mut world, &state, &mut random).filter(|_| random.bool()).unwrap_or(kind);
            let action = lower_action(KINDS[kind], Operands::named(), &world);
            let before = state.clone();
            state.set_journal(true);
            let error = state.perform(action).err();
            let changes: BTreeSet<_> =
                state.drain_changes().map(|it| sort_of(it, before.acting())).collect();
            let count = shown.entry((kind, error, changes)).or_default();
            *count += 1;
            if *count < 4 || count.is_power_of_two() {
                visit(&mut world, &before, kind, action, &mut random);
            }
            if number < 1800 && action.name() == "halt" {
                state = before;
            }
        }
    }
}

#[test]
fn each_action_gives_the_models_answer_and_state_and_the_axioms_are_true() {
    for &variant in Variant::ALL {
        let steps = KINDS.map(|kind| any_step(&mut Rules(None), variant, kind));
        let facts = steps.each_ref().map(facts);
        let (mut succeeded, mut evictions, mut shootdowns) = (BTreeSet::new(), [0; 2], 0);
        walk(variant, |world, before, kind, action, _| {
            let (step, mut after) = (&steps[kind], before.clone());
            after.set_journal(true);
            let answer = after.perform(action);
            bind(world, &step.before, before);
            prefer_the_oldest(world, before, variant.tagged);
            assert_eq!(lower_answer(&step.answer, world), answer, "{action} in {before:#?}");
            assert_eq!(contents(&lower_state(&step.after, world, 0)), contents(&after), "{action}");
            assert!(world.holds(facts[kind]), "{action} in {before:#?}");

            succeeded.extend(answer.ok().map(|_| action.name()));
            for change in after.journal().iter().filter(|_| action.name() == "read") {
                evictions[0] += u32::from(matches!(change, Change::Cache(Update::Dropped(_))));
                evictions[1] += u32::from(matches!(change, Change::Tlb(Update::Dropped(_))));
            }
            let others = before.processors().filter(|&on| on != before.acting());
            shootdowns += others.filter(|&on| !before.tlb_on(on).eq(after.tlb_on(on))).count();
        });
        assert_eq!(succeeded.len(), KINDS.len(), "{variant:?}: {succeeded:?}");
        assert!(evictions.iter().all(|&count| count > 10), "{variant:?}: {evictions:?}");
        assert_eq!(shootdowns > 10, variant.tagged, "{variant:?}: {shootdowns}");
    }
}

fn damage(state: &mut Multiprocessor, random: &mut Rng) {
    let [va, pa, ma, other] =
        [SCOPE.vas, SCOPE.pas, SCOPE.mas, SCOPE.mas].map(|size| random.u64(..size) * PAGE_SIZE);
    let (os, va, pa, ma, other) = (random.u8(..2), Va(va), Pa(pa), Ma(ma), Ma(other));
    let (value, flag) = (random.u64(..3).checked_sub(1), random.bool());
    let owner = [Owner::Hyp, Owner::Nobody, Owner::Os(os)][random.usize(..3)];
    let content = [Content::Rw(value), Content::Pt, Content::Other][random.usize(..3)];
    let table = state.current_table(os).filter(|_| random.u8(..4) > 0).unwrap_or(other);
    let ma = state.entry(table, va).filter(|_| random.u8(..4) > 0).unwrap_or(ma);
    let mut edit = state.on(random.u8(..3)).edit();
    match random.u8(..12) {
        0 => edit.set_active_os(flag.then_some(os)),
        1 => edit.set_exec_mode(if flag { ExecMode::Usr } else { ExecMode::Svc }),
        2 => edit.set_activity(if flag { Activity::Running } else { Activity::Waiting }),
        3 => {
            edit.set_os(os, Some(Os { curr_page: pa, hcall: flag.then_some(Request::Del { va }) }))
        }
        4 => edit.set_p2m(os, pa, flag.then_some(ma)),
        5 => edit.set_page(ma, Page { owner, content }),
        6 => edit.set_entry(table, va, flag.then_some(other)),
        7..10 => edit.add_line(Line { va, ma, value, dirty: flag }),
        _ => edit.add_tlb_entry(TlbEntry { tag: flag.then_some(Tag { table, os }), va, ma }),
    };
}

#[test]
fn the_invariants_formulas_hold_just_where_the_models_check_passes() {
    let mut named = BTreeSet::new();
    for &variant in Variant::ALL {
        let state = symbolic::State::named("before", variant);
        let valid = all(state.valid());
        walk(variant, |world, before, _, _, random| {
            for _ in 0..2 {
                let mut damaged = before.clone();
                damage(&mut damaged, random);
                bind(world, &state, &damaged);
                let verdict = damaged.valid_all().map_err(|breach| breach.name);
                assert_eq!(world.holds(valid), verdict.is_ok(), "{verdict:?} in {damaged:#?}");
                named.insert(verdict);
            }
        });
    }
    let invariants = tabique_model::Invariant::ALL.len() + tabique_model::Auxiliary::ALL.len();
    assert_eq!(named.len(), 1 + invariants, "{named:?}");
}
