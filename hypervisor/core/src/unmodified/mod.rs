//! Guests that nobody changed for us. `docs/unmodified.md` describes the machine that they see.
//!
//! [`tabique_board`] is that machine's logic. This module ties it to the processor.

mod aborts;
mod cpu_interface;
mod exits;
mod guest;
mod registers;

pub use self::guest::{Unmodified as Vcpu, create};
