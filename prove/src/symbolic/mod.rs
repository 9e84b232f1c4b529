//! The model's rules, compiled from its own files over a storage of symbols.
//!
//! The rules import everything through `super`, and get what this module has: [`values`] for
//! addresses and numbers, and [`State`] for the model's maps.

#![allow(dead_code, reason = "the rules have more ways in than the proof uses")]

#[path = "../../../model/src/access.rs"]
mod access;
#[path = "../../../model/src/action.rs"]
mod action;
#[path = "../../../model/src/auxiliary.rs"]
mod auxiliary;
#[path = "../../../model/src/first.rs"]
mod first;
#[path = "../../../model/src/invariant.rs"]
mod invariant;
#[path = "../../../model/src/lookup.rs"]
mod lookup;
#[path = "../../../model/src/parts.rs"]
mod parts;
#[path = "../../../model/src/step.rs"]
mod step;

mod bulk;
mod cache;
mod cells;
mod state;
mod valid;
mod values;

use std::panic::Location;

pub use action::{Action, Request};
pub use cache::Slot;
#[cfg(test)]
pub use cache::{OLDEST_LINE, OLDEST_TLB_ENTRY};
pub use cells::{Cell, State};
pub use parts::{Activity, Content, ExecMode, Line, Os, Owner, Page, Tag, TlbEntry};
pub use state::call;
use tabique_model::{Auxiliary, Error, Invariant, PageType, WritePolicy};
pub use values::*;

/// The text of the actions' conditions.
pub const STEP_SOURCE: &str = include_str!("../../../model/src/step.rs");

pub enum BootError {
    NotFree(Ma),
    BadPa(GuestId, Pa),
    NoFirstTable(GuestId),
}

thread_local! {
    /// The line of `step.rs` whose condition is to be left out.
    pub static WAIVED: std::cell::Cell<Option<u32>> = const { std::cell::Cell::new(None) };
}

#[track_caller]
fn require(condition: bool, otherwise: Error) -> Result<(), Error> {
    let waived = WAIVED.get() == Some(Location::caller().line());
    if condition || waived { Ok(()) } else { Err(otherwise) }
}
