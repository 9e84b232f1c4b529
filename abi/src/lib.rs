//! What guests, the hypervisor and the host share.
//!
//! The modules outside the `wire` feature are the guest ABI, which `docs/abi.md` describes. The
//! others pass between the host and the hypervisor: a [`bundle`] goes in, a [`stream`] comes out.

#![no_std]
#![forbid(unsafe_code)]

#[cfg(feature = "wire")]
extern crate alloc;

mod address;
mod boot_info;
pub mod call;
mod error;
pub mod layout;
mod named;
pub mod step;

#[cfg(feature = "wire")]
pub mod bundle;
#[cfg(feature = "wire")]
pub mod ending;
#[cfg(feature = "wire")]
pub mod fault;
#[cfg(feature = "wire")]
pub mod manifest;
#[cfg(feature = "wire")]
pub mod notice;
#[cfg(feature = "wire")]
pub mod plan;
#[cfg(feature = "wire")]
pub mod stream;
#[cfg(feature = "audit")]
pub mod trace;

pub use address::{Ma, PAGE_SIZE, Pa, Va, Word};
pub use boot_info::{BootInfo, Kind, Switch};
pub use call::{Flags, PageType};
pub use error::Error;

/// A guest's place in its system, from 0.
pub type GuestId = u8;
