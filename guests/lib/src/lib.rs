//! Write a Tabique guest in safe Rust. The same image runs trusted or untrusted.
//!
//! [`entry!`] names the main function, [`println!`] writes to the console, and [`memory`] has the
//! model's actions. [`events`] and [`input`] have the timer and the keys. `tabique new` writes a
//! whole guest to start from. For any target but bare-metal AArch64, the crate has only an
//! `entry!` that says so.

#![no_std]
#![warn(missing_docs)]

#[cfg(not(bare_metal))]
mod wrong_target;

#[cfg(bare_metal)]
pub mod boot;
#[cfg(bare_metal)]
pub mod call;
#[cfg(bare_metal)]
mod console;
#[cfg(bare_metal)]
mod context;
#[cfg(bare_metal)]
pub mod cpu;
#[cfg(bare_metal)]
mod crash;
#[cfg(bare_metal)]
pub mod events;
#[cfg(bare_metal)]
mod exception;
#[cfg(bare_metal)]
mod heap;
#[cfg(bare_metal)]
pub mod input;
#[cfg(bare_metal)]
pub mod memory;
#[cfg(bare_metal)]
mod start;
#[cfg(bare_metal)]
mod testing;

pub use tabique_abi as abi;
pub use tabique_abi::{Error, Flags, Kind, PAGE_SIZE, Pa, PageType, Switch, Va, layout};

#[cfg(bare_metal)]
pub use self::{
    call::{exit, yield_now},
    context::{Context, Trap},
    events::Events,
    exception::{Cause, Exception, Fault},
    start::Status,
};

/// What the macros expand to.
#[cfg(bare_metal)]
#[doc(hidden)]
pub mod internal {
    pub use crate::console::print;
    pub use crate::heap::Arena;
    pub use crate::testing::{Test, run_tests};
}
