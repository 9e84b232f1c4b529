//! Tabique's EL2 program. `docs/architecture.md` is the tour.
//!
//! It runs on one processor with interrupts masked, from a guest's exception to the next `eret`:
//! `arch/vectors.s` → [`exits`] → [`calls`] → [`memory`] → [`hardware`].
//!
//! The modules that never touch a register also build on the host, for their tests.

#![cfg_attr(not(test), no_std)]
#![cfg(any(test, target_os = "none"))]

extern crate alloc;

pub mod hardware;
pub mod memory;
#[cfg(target_os = "none")]
pub mod unmodified;

#[cfg(target_os = "none")]
pub mod arch;
#[cfg(target_os = "none")]
mod boot;
#[cfg(target_os = "none")]
mod calls;
#[cfg(target_os = "none")]
pub mod devices;
#[cfg(target_os = "none")]
mod exits;
#[cfg(target_os = "none")]
mod guests;

#[cfg_attr(not(all(feature = "checked", target_os = "none")), path = "audit/absent.rs")]
mod audit;
