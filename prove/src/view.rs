//! The ways in which two states can be the same.

use tabique_model::WritePolicy;

use crate::Variant;
use crate::logic::{Term, formula, paths};
use crate::symbolic::{Cell, Content, GuestId, Ma, Pa, ProcessorId, State, Va};

/// Whether `part` gives the same in both states.
pub fn agree<T: PartialEq>(states: [&State; 2], part: impl Fn(&State) -> T) -> Term {
    formula(|| part(states[0]) == part(states[1])).always()
}

/// The states are equivalent for a guest: it could not tell them apart.
pub fn equivalent(states: [&State; 2], os: GuestId) -> Vec<Term> {
    let (pa, va) = (Pa::key(), Va::key());
    vec![
        agree(states, |it| it.os(os)),
        agree(states, |it| it.ma_of(os, pa).map(|ma| it.coherent_content(ma))),
        agree(states, |it| {
            let table = it.ma_of(os, pa).filter(|_| it.context.accessible(va))?;
            Some(it.pa_of(os, it.entry(table, va)?))
        }),
        // This follows from which `pa` are pinned, but the solver does not count.
        agree(states, |it| it.curr_page(os).map(|_| it.pinned(os))),
    ]
}

/// The states are the same, cell for cell.
pub fn identical([this, other]: [&State; 2]) -> Vec<Term> {
    Cell::ALL.iter().map(|&cell| this[cell].is(other[cell]).always()).collect()
}

/// Machines with no cache and no TLB would be in the same state.
pub fn same_uncached(states: [&State; 2]) -> Vec<Term> {
    let (on, os, ma) = (ProcessorId::key(), GuestId::key(), Ma::key());
    vec![
        agree(states, |it| (it.active_on(on), it.exec_mode_on(on), it.activity_on(on))),
        agree(states, |it| it.os(os)),
        agree(states, |it| it.ma_of(os, Pa::key())),
        agree(states, |it| it.coherent_page(ma)),
        agree(states, |it| it.entry(ma, Va::key())),
    ]
}

/// The state of such a machine: an empty write-through cache, with the dirty values in memory.
pub fn uncached(state: &State) -> State {
    let variant = Variant { tagged: false, write_policy: WritePolicy::Through };
    let mut plain = State::blank(variant, state.acting);
    for cell in Cell::ALL.iter().filter(|it| !Cell::CACHE.contains(it) && !Cell::TLB.contains(it)) {
        plain[*cell] = state[*cell];
    }
    plain[Cell::Stored] = paths(|| match state.coherent_content(Ma::key()) {
        Content::Rw(value) => vec![value.0],
        _ => vec![state[Cell::Stored]],
    })[0];
    plain.define("uncached", state)
}
