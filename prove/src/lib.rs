//! Proofs of the model's properties, for every size. `docs/proof.md` is the reference.
//!
//! `symbolic` compiles the model's own rules over symbols, and `transition` runs each path of an
//! action to get it as formulas. `theorems` and `lemmas` say what must follow, and `judge` asks z3.
//! `concrete` takes a counterexample back to the model.

#![forbid(unsafe_code)]

mod actions;
mod claim;
mod concrete;
mod flaws;
mod judge;
mod lemmas;
mod logic;
mod names;
mod plan;
mod report;
mod solver;
mod symbolic;
mod theorems;
mod transition;
mod view;

pub use names::{Condition, Mistake, Theorem, Variant, action_names};
pub use plan::{Plan, Progress};
pub use report::{Counterexample, Failure, Reason, Report, Verdict};
pub use solver::Solver;
