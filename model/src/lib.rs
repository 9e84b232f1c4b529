//! The VirtualCert model of memory isolation, executable.
//!
//! A [`State`] changes by [`State::step`], one [`Action`] at a time, and [`State::valid_state`]
//! judges it by the 12 [`Invariant`]s. Names are those of the papers, and † marks what Tabique
//! decided beyond them. `docs/model.md` is the reference.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod access;
mod action;
mod boot;
mod cache;
mod collections;
mod context;
mod edit;
mod invariant;
mod journal;
mod scenario;
mod state;
mod step;
mod violation;

pub use action::{Action, Request};
pub use boot::{Boot, BootError};
pub use cache::{Line, Tag, TlbEntry};
pub use context::{Context, Guest, Indexing, WritePolicy};
pub use edit::Edit;
pub use journal::{Change, Update};
pub use state::{Activity, Content, ExecMode, Os, Owner, Page, State};
pub use tabique_abi::{Error, GuestId, Ma, PAGE_SIZE, Pa, PageType, Va};
pub use violation::{Invariant, Violation};

#[cfg(doctest)]
#[doc = include_str!("../../docs/model.md")]
struct Manual;
