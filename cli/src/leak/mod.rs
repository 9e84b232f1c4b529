//! Whether a secret shows in the simulated caches.
//!
//! An [`Experiment`] runs a system with one secret, and gives the observer's [`Sequence`] of hits
//! and misses. If two secrets give two sequences, the first [`Difference`] says where and why.

mod charts;
mod difference;
mod experiment;
mod key;
mod machines;
mod page;
mod picture;
mod secret;
mod sequence;
mod words;

pub use self::charts::{chart_of_keys, chart_of_secrets};
pub use self::difference::{Cause, Difference};
pub use self::experiment::{Experiment, Run};
pub use self::key::{Key, Probes};
pub use self::machines::{MACHINES, Setup, Trial};
pub use self::page::page;
pub use self::picture::Picture;
pub use self::sequence::{Level, Sequence};
pub use self::words::explain;
