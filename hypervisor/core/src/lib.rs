//! Exits, calls, guests and their turns. `docs/architecture.md` is the tour.
//!
//! It runs with interrupts masked, from a guest's exception to the next `eret`:
//! `exits/vectors.s` → [`exits`] → [`calls`] → [`tabique_memory`] → [`tabique_arch`].

#![no_std]
#![cfg(target_os = "none")]

extern crate alloc;

pub mod calls;
pub mod exits;
pub mod guests;
mod observer;
pub mod unmodified;

pub use self::observer::Observer;
