//! Write a Tabique guest in safe Rust. The same image runs trusted or untrusted.
//!
//! [`entry!`] names the main function, [`println!`] writes to the console, and [`memory`] has the
//! model's actions. `docs/guests.md` starts from a whole guest. The crate is empty unless the target
//! is bare metal.

#![no_std]
#![cfg(target_os = "none")]
#![warn(missing_docs)]

pub mod boot;
pub mod call;
mod console;
mod context;
pub mod cpu;
mod exception;
mod heap;
pub mod memory;
mod start;

pub use call::{exit, yield_now};
pub use context::Context;
pub use exception::{Cause, Exception, Fault};
pub use start::Status;
pub use tabique_abi as abi;
pub use tabique_abi::{Error, Flags, Kind, PAGE_SIZE, Pa, PageType, Switch, Va, layout};

/// What the macros expand to.
#[doc(hidden)]
pub mod internal {
    pub use crate::console::print;
    pub use crate::heap::Arena;
}
