//! The rules. Each file adds to [`Witness`](crate::Witness) the methods that judge by one.

pub mod caches;
pub mod colours;
pub mod context;
mod controls;
pub mod flush;
mod reach;
pub mod tlb;
