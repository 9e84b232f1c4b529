//! Guests that nobody changed for us. `docs/unmodified.md` describes the machine that they see.
//!
//! [`tabique_board`] is that machine's logic. This module ties it to the processor.

mod aborts;
mod debug;
mod exits;
mod host;
mod records;
mod registers;
mod turns;
mod wiring;

pub use self::records::{Vcpu, create};
