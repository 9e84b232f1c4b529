//! Guests that nobody changed for us. `docs/unmodified.md` describes the machine that they see.
//!
//! [`board`], [`mmio`] and [`psci`] are that machine's logic, and build on the host too. The rest
//! ties it to the processor.

pub mod board;
pub mod mmio;
pub mod psci;

#[cfg(target_os = "none")]
mod aborts;
#[cfg(target_os = "none")]
mod cpu_interface;
#[cfg(target_os = "none")]
mod exits;
#[cfg(target_os = "none")]
mod guest;
#[cfg(target_os = "none")]
mod registers;

#[cfg(target_os = "none")]
pub use self::{exits::on_exit, guest::Unmodified};
