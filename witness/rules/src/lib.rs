//! The witness judges the instructions that a machine executes, by the rules of the Arm manual.
//!
//! It is told the [`System`], and learns the rest from the registers and the tables: it shares no
//! code with the hypervisor, and takes no hint from it. A [`Witness`] is fed the machine's fetches,
//! its loads and stores, and its system instructions, and answers each with a [`Finding`] or none.
//! `docs/witness.md` gives the rules.
#![forbid(unsafe_code)]

pub mod arm;
mod filter;
mod finding;
mod frames;
#[cfg(feature = "serde")]
mod hex;
mod message;
mod ram;
mod rules;
mod simulation;
mod state;
mod system;
mod wire;
mod witness;

pub use filter::{Filter, Repeat};
pub use finding::{Finding, Rule, Site};
pub use message::Message;
pub use ram::Ram;
pub use simulation::picture::{CacheState, CachedPage, Share, Simulated, TlbEntry, TlbState};
pub use simulation::sequence::{Culprit, Observation, Use};
pub use system::{Guest, Kind, System, digest};
pub use wire::Wire;
pub use witness::{Access, Witness};

/// A guest's place in the system.
pub type GuestId = u8;
/// The size of a page, and of a frame.
pub const PAGE: u64 = 4096;
/// The caches are judged in pieces of this size. No processor of QEMU's has a shorter line.
pub const LINE: u64 = 64;
/// The most processors.
pub const MAX_CPUS: usize = 8;
