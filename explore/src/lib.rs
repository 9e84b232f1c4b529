//! Visits every reachable state of the model within small [`Bounds`], and checks the eight
//! [`Property`]s on every step from each. That is evidence, and no proof for larger bounds.
//!
//! A [`Plan`] is for one processor. A [`MultiPlan`] is for any [`Platform`]s.

#![forbid(unsafe_code)]

mod alone;
mod bounds;
mod check;
mod configuration;
mod flaw;
mod pack;
mod plan;
mod property;
mod search;
mod system;

pub use bounds::Bounds;
pub use configuration::{Configuration, Platform};
pub use flaw::{Flaw, MultiFlaw};
pub use plan::{MultiPlan, MultiProgress, Plan, Progress};
pub use property::{Counterexample, MultiCounterexample, MultiRun, Property, Run, Turn};
pub use search::Counts;

/// How many guests each configuration has.
const GUESTS: usize = 2;

type Hasher = foldhash::fast::FixedState;
type Set<T> = indexmap::IndexSet<T, Hasher>;
type Map<K, V> = std::collections::HashMap<K, V, Hasher>;
