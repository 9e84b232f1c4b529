//! `lift` makes a symbolic value of the model's, and `lower` reads one back in some world.

use tabique_model as model;
use tabique_model::{Indexing, MultiAction, Multiprocessor, PAGE_SIZE};

use super::BOOT_PAGES;
use crate::Variant;
use crate::actions::{Kind, Operands, action};
use crate::logic::{Sort, World};
use crate::symbolic::{self as symbol, Cell, State};
use crate::transition::{Answer, Outcome};

pub trait Convert: Sized {
    type Symbolic;
    fn lift(self) -> Self::Symbolic;
    fn lower(symbolic: Self::Symbolic, world: &World) -> Self;
}

pub fn lower<T: Convert>(symbolic: T::Symbolic, world: &World) -> T {
    T::lower(symbolic, world)
}

macro_rules! numbered {
    ($($Model:ty, $Symbol:ident, $sort:ident, $number:expr, $thing:expr;)+) => {$(
        impl Convert for $Model {
            type Symbolic = symbol::$Symbol;

            fn lift(self) -> Self::Symbolic {
                symbol::$Symbol(Sort::$sort.literal($number(self)))
            }

            fn lower(symbolic: Self::Symbolic, world: &World) -> Self {
                $thing(world.value(symbolic.0) as u64)
            }
        }
    )+};
}

numbered! {
    model::Va, Va, Va, |it: Self| it.0 / PAGE_SIZE, |n| Self(n * PAGE_SIZE);
    model::Pa, Pa, Pa, |it: Self| it.0 / PAGE_SIZE, |n| Self(n * PAGE_SIZE);
    model::Ma, Ma, Ma, |it: Self| it.0 / PAGE_SIZE, |n| Self(n * PAGE_SIZE);
    model::GuestId, GuestId, Guest, u64::from, |n| n as Self;
    u64, Value, Value, u64::from, u64::from;
}

/// Converts a struct or an enum of the rules, field by field. `[same]` marks a field whose type is
/// the same on both sides, and `[stored]` what a page or a line holds.
macro_rules! by_fields {
    ($Type:ident: $($($Variant:ident)? { $($field:tt: $name:ident $how:tt),* })|+) => {
        impl Convert for model::$Type {
            type Symbolic = symbol::$Type;

            fn lift(self) -> Self::Symbolic {
                match self {$(
                    model::$Type $(::$Variant)? { $($field: $name),* } => {
                        symbol::$Type $(::$Variant)? { $($field: by_fields!(@lift $how $name)),* }
                    }
                )+}
            }

            fn lower(symbolic: Self::Symbolic, _world: &World) -> Self {
                match symbolic {$(
                    symbol::$Type $(::$Variant)? { $($field: $name),* } => {
                        model::$Type $(::$Variant)? { $($field: by_fields!(@lower $how $name _world)),* }
                    }
                )+}
            }
        }
    };
    (@lift [same] $it:ident) => { $it };
    (@lower [same] $it:ident $world:ident) => { $it };
    (@lift [stored] $it:ident) => { symbol::Stored(Sort::Stored.literal($it.map_or(0, |n| n + 1))) };
    (@lower [stored] $it:ident $world:ident) => { ($world.value($it.0) as u64).checked_sub(1) };
    (@lift [] $it:ident) => { $it.lift() };
    (@lower [] $it:ident $world:ident) => { lower($it, $world) };
}

by_fields!(Activity: Running {} | Waiting {});
by_fields!(ExecMode: Usr {} | Svc {});
by_fields!(Owner: Hyp {} | Os { 0: os [] } | Nobody {});
by_fields!(Content: Rw { 0: value [stored] } | Pt {} | Other {});
by_fields!(Page: { owner: a [], content: b [] });
by_fields!(Os: { curr_page: a [], hcall: b [] });
by_fields!(Line: { va: a [], ma: b [], value: c [stored], dirty: d [same] });
by_fields!(Tag: { table: a [], os: b [] });
by_fields!(TlbEntry: { tag: a [], va: b [], ma: c [] });
by_fields!(Request: New { va: a [], pa: b [] } | Del { va: a [] } | Lswitch { pa: a [] }
    | PagePin { pa: a [], page_type: b [same] } | PageUnpin { pa: a [] });

macro_rules! optional {
    ($($Model:ty),+) => {$(
        impl Convert for Option<$Model> {
            type Symbolic = Option<<$Model as Convert>::Symbolic>;

            fn lift(self) -> Self::Symbolic {
                self.map(Convert::lift)
            }

            fn lower(symbolic: Self::Symbolic, world: &World) -> Self {
                symbolic.map(|it| lower(it, world))
            }
        }
    )+};
}

optional!(model::GuestId, model::Ma, model::Os, model::Request, model::Tag, u64);

pub fn processor(number: model::ProcessorId) -> symbol::ProcessorId {
    symbol::ProcessorId(Sort::Processor.literal(number.into()))
}

pub fn lift_state(state: &Multiprocessor, variant: Variant) -> State {
    let mut lifted = State::blank(variant, processor(0));
    state.oss().for_each(|(os, record)| _ = lifted.set_os(os.lift(), Some(record.lift())));
    state
        .hypervisor()
        .for_each(|(os, pa, ma)| _ = lifted.set_p2m(os.lift(), pa.lift(), Some(ma.lift())));
    state.memory().for_each(|(ma, page)| _ = lifted.set_page(ma.lift(), page.lift()));
    state
        .entries()
        .for_each(|(it, va, ma)| _ = lifted.set_entry(it.lift(), va.lift(), Some(ma.lift())));
    for on in state.processors() {
        lifted.acting = processor(on);
        lifted.set_active_os(state.active_on(on).lift());
        lifted
            .set_exec_mode(state.exec_mode_on(on).lift())
            .set_activity(state.activity_on(on).lift());
        for line in state.cache_on(on).map(Convert::lift) {
            lifted.set_line(lifted.slot(lifted.acting, line.va, line.ma), Some(line));
        }
        state.tlb_on(on).for_each(|entry| _ = lifted.add_tlb_entry(entry.lift()));
    }
    lifted.acting = processor(state.acting());
    lifted
}

/// Makes a [named](State::named) state stand for `state`.
pub fn bind(world: &mut World, named: &State, state: &Multiprocessor) {
    let lifted = lift_state(state, named.context.variant);
    for &cell in Cell::ALL.iter().filter(|cell| cell.sort() != Sort::Int) {
        world.set(named[cell], lifted[cell]);
    }
    world.set(named.acting.0, lifted.acting.0);
}

/// A state with no guest, in the context and the topology that `world` gives `state`.
pub fn lower_blank(state: &State, world: &World) -> Multiprocessor {
    let (context, scope) = (state.context, world.scope);
    let size = |count: symbol::Count| world.value(count.0) as usize;
    let ids = 0..scope.guests as model::GuestId;
    let guest = |os: model::GuestId| model::Guest {
        trusted: world.run(|| context.trusted(os.lift())),
        quota: size(context.quota(os.lift())) as u64,
        boot_area: model::Pa(0)..model::Pa(0).plus_pages(BOOT_PAGES),
        first_table: model::Pa(0),
    };
    let flushed = ids.clone().filter(|os| world.run(|| state.topology.flushes(os.lift())));
    let topology = model::Topology::new(scope.processors as u8).flushing(flushed);
    let context = model::Context {
        guests: ids.map(guest).collect(),
        reserved: model::Va(0).plus_pages(scope.vas - 1)..model::Va(0).plus_pages(scope.vas),
        machine: model::Ma(0)..model::Ma(0).plus_pages(scope.mas),
        indexing: if context.tagged() {
            Indexing::Vipt { ways: size(context.ways()) }
        } else {
            Indexing::Vivt
        },
        write_policy: context.write_policy,
        max_cache: size(context.max_cache),
        max_tlb: size(context.max_tlb),
    };
    Multiprocessor::blank(context, topology)
}

/// A symbolic state has no ages. Here they go by the order of the keys, rotated by `turns`.
pub fn lower_state(state: &State, world: &World, turns: usize) -> Multiprocessor {
    let mut lowered = lower_blank(state, world);
    let each = |sort: Sort| (0..world.scope.size(sort)).map(move |n| sort.literal(n));
    let (guests, mas) = (each(Sort::Guest).map(symbol::GuestId), each(Sort::Ma).map(symbol::Ma));
    let vas = each(Sort::Va).map(symbol::Va);
    let mut edit = lowered.edit();
    for os in guests.clone() {
        edit.set_os(lower(os, world), lower(world.run(|| state.os(os)), world));
        for pa in each(Sort::Pa).map(symbol::Pa) {
            let ma = world.run(|| state.ma_of(os, pa));
            edit.set_p2m(lower(os, world), lower(pa, world), lower(ma, world));
        }
    }
    for ma in mas.clone() {
        edit.set_page(lower(ma, world), lower(world.run(|| state.page(ma)), world));
        for va in vas.clone() {
            let target = world.run(|| state.entry(ma, va));
            edit.set_entry(lower(ma, world), lower(va, world), lower(target, world));
        }
    }
    let tags = mas.flat_map(|table| guests.clone().map(move |os| Some(symbol::Tag { table, os })));
    let tlb_keys = tags.chain([None]).flat_map(|tag| vas.clone().map(move |va| (tag, va)));
    let key = state.any_slot().0;
    let slots = each(key[0].sort())
        .flat_map(|set| each(key[1].sort()).map(move |it| symbol::Slot([set, it])));
    for number in lowered.processors() {
        let (on, mut edit) = (processor(number), lowered.on(number).edit());
        edit.set_active_os(lower(world.run(|| state.active_on(on)), world))
            .set_exec_mode(lower(world.run(|| state.exec_mode_on(on)), world))
            .set_activity(lower(world.run(|| state.activity_on(on)), world));
        let slots = slots.clone().filter(|slot| state.context.tagged() || slot.0[0] == on.0);
        for line in rotated(slots.filter_map(|slot| world.run(|| state.line(slot))), turns) {
            edit.add_line(lower(line, world));
        }
        let entries =
            tlb_keys.clone().filter_map(|(tag, va)| world.run(|| state.tlb_entry(on, tag, va)));
        rotated(entries, turns).into_iter().for_each(|it| _ = edit.add_tlb_entry(lower(it, world)));
    }
    lowered.on(world.value(state.acting.0) as model::ProcessorId);
    lowered
}

fn rotated<T>(items: impl Iterator<Item = T>, turns: usize) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    let turns = turns.checked_rem(items.len()).unwrap_or(0);
    items.rotate_left(turns);
    items
}

pub fn lower_action(kind: Kind, it: Operands, world: &World) -> MultiAction {
    use model::Action;
    let action = action!(
        kind.name,
        lower(it.os, world),
        lower(it.va, world),
        lower(it.pa, world),
        lower(it.ma, world),
        lower(it.value, world),
        world.run(|| it.page_type()),
        lower(world.run(|| it.request()), world)
    );
    action.map_or(MultiAction::Leave, MultiAction::Action)
}

pub fn lift_answer(answer: Result<Option<u64>, model::Error>) -> Answer {
    let outcome: Outcome = answer.map(Convert::lift);
    outcome.into()
}

pub fn lower_answer(answer: &Answer, world: &World) -> Result<Option<u64>, model::Error> {
    let (has_value, value) = answer.value();
    match answer.errors().find(|&(_, is)| world.holds(is)) {
        Some((error, _)) => Err(error),
        None => Ok(world.holds(has_value).then(|| lower(value, world))),
    }
}
