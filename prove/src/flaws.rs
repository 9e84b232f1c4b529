//! The flaws of `tabique explore`, on a symbolic state. As there, each undoes part of a step.

use tabique_explore::{Flaw, MultiFlaw};
use tabique_model::Error;

use crate::symbolic::{Action, Cell, GuestId, Request, State};
use crate::transition::{self, Outcome};

/// Whether the flaw changes the action of this name, and so where to look first.
pub fn concerns(flaw: MultiFlaw, action: &str) -> bool {
    match flaw {
        MultiFlaw::Single(Flaw::NoSynonymRemoval) => action == "write",
        MultiFlaw::Single(Flaw::NoFlushOnLswitch) => action.starts_with("lswitch"),
        MultiFlaw::Single(Flaw::NoFlushOnSwitch) | MultiFlaw::ActiveTwice => action == "switch",
        MultiFlaw::Single(Flaw::NoReject) => action == "reject",
        MultiFlaw::Single(Flaw::RefusalClearsCall) => action.ends_with("_untrusted"),
        _ => action.starts_with("del"),
    }
}

pub fn perform(flaw: MultiFlaw, state: &mut State, action: Option<Action>) -> Outcome {
    let before = *state;
    let served = action.filter(|it| !matches!(it, Action::Hcall { .. })).and_then(Action::request);
    match (flaw, action, served) {
        (MultiFlaw::Single(Flaw::NoSynonymRemoval), Some(write @ Action::Write { va, .. }), _) => {
            state.step(write)?;
            let ma = before.resolve(va).expect("the write succeeded");
            let is_synonym = before[Cell::HasLine] & before.line_ma(before.any_slot()).0.is(ma.0);
            state[Cell::IsDirty] = state[Cell::IsDirty] & state[Cell::HasLine];
            state[Cell::HasLine] = state[Cell::HasLine] | is_synonym;
            Ok(None)
        }
        (MultiFlaw::Single(Flaw::NoFlushOnLswitch), _, Some(Request::Lswitch { .. }))
        | (MultiFlaw::Single(Flaw::NoFlushOnSwitch), Some(Action::Switch { .. }), _) => {
            let answer = transition::perform(state, action)?;
            Cell::CACHE.into_iter().chain(Cell::TLB).for_each(|cell| state[cell] = before[cell]);
            Ok(answer)
        }
        (MultiFlaw::Single(Flaw::NoReject), Some(Action::Reject { .. }), _) => {
            Err(Error::WrongHcall)
        }
        (MultiFlaw::Single(Flaw::RefusalClearsCall), Some(action), Some(_)) => {
            state.step(action).inspect_err(|&error| {
                if let Some(os) = action.os().filter(|_| error != Error::WrongHcall) {
                    let _ = state.step(Action::Reject { os });
                }
            })
        }
        (MultiFlaw::NoShootdown, ..) => {
            let answer = transition::perform(state, action)?;
            for cell in Cell::TLB {
                state[cell] = state.at(cell, &[state.acting.0]).select(state[cell], before[cell]);
            }
            Ok(answer)
        }
        (MultiFlaw::ActiveTwice, Some(switch @ Action::Switch { os: GuestId(os) }), _) => {
            let is_acting = state.at(Cell::HasActive, &[state.acting.0]);
            state[Cell::HasActive] =
                before[Cell::HasActive] & (is_acting | !before[Cell::Active].is(os));
            let answer = state.step(switch);
            state[Cell::HasActive] =
                is_acting.select(state[Cell::HasActive], before[Cell::HasActive]);
            answer
        }
        _ => transition::perform(state, action),
    }
}
