//! The VirtualCert model of memory isolation, executable.
//!
//! A [`State`] changes by [`State::step`], one [`Action`] at a time, and [`State::valid_state`]
//! judges it by the 12 [`Invariant`]s. Names are those of the papers, and † marks what Tabique
//! decided beyond them. A [`Multiprocessor`] has the same rules on several processors.
//! `docs/model.md` is the reference.
//!
//! The *rules* say what the model is, and the *storage* how a state is held. `tabique-prove`
//! compiles the rules' files a second time, over a storage of symbols. So the rules import through
//! `super`, and have no loop over the state.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

// The rules.
mod access;
mod action;
mod auxiliary;
mod first;
mod invariant;
mod lookup;
mod parts;
mod step;

// The storage, and the ways in.
mod boot;
mod bulk;
mod cache;
mod check;
mod collections;
mod context;
mod edit;
mod journal;
mod multiprocessor;
mod scenario;
mod state;
mod touched;
mod violation;

pub use action::{Action, Request};
pub use boot::{Boot, BootError};
use cache::Slot;
pub use context::{Context, Guest, Indexing, WritePolicy};
pub use edit::Edit;
pub use journal::{Change, Update};
pub use multiprocessor::{MultiAction, Multiprocessor, ProcessorId, Topology};
pub use parts::{Activity, Content, ExecMode, Line, Os, Owner, Page, Tag, TlbEntry};
pub use state::State;
pub use tabique_abi::{Error, GuestId, Ma, PAGE_SIZE, Pa, PageType, Va};
pub use violation::{Auxiliary, Breach, Invariant, Violation};

/// What a `read` gives and a `write` takes.
type Value = u64;
/// What a page or a line holds. `None` reads as 0.
type Stored = Option<u64>;

/// One condition of an action.
fn require(condition: bool, otherwise: Error) -> Result<(), Error> {
    if condition { Ok(()) } else { Err(otherwise) }
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/model.md")]
struct Manual;
