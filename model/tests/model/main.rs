//! The model, through its public API.

mod actions;
mod auxiliary;
mod boot;
mod caches;
mod dice;
mod invariants;
mod processors;
mod random;
mod random_processors;
mod random_released;
mod support;
mod words;
