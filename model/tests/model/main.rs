//! The model, through its public API.

mod actions;
mod boot;
mod caches;
mod invariants;
mod random;
mod support;
