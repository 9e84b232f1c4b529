//! Exits, calls, guests and their turns. `docs/architecture.md` is the tour.
//!
//! Each processor runs with interrupts masked, from a guest's exception to the next `eret`:
//! `exits/vectors.s` → [`exits`] → [`calls`] → [`tabique_memory`] → [`tabique_arch`].
//!
//! # Locks
//!
//! A processor takes locks in this order, and never waits for an earlier one while it holds a later one:
//!
//! 1. the observer's, if it has one;
//! 2. its [`Task`], which it holds for as long as the task is on the processor;
//! 3. the director, or an unmodified guest's board;
//! 4. a guest's input or ending;
//! 5. one queue of the scheduler, one list of free frames, or the console.
//!
//! Nobody waits for a task's lock: the scheduler hands a task out only after it was let go.

#![no_std]
#![cfg(target_os = "none")]

extern crate alloc;

pub mod calls;
mod crash;
mod director;
mod events;
pub mod exits;
mod guest;
mod input;
mod observer;
mod processor;
mod system;
pub mod unmodified;

pub use self::guest::{Guest, Life, Task};
pub use self::observer::Observer;
pub use self::processor::{Processor, Turn, stopped};
pub use self::system::{Interrupts, Platform, Refusal, System};
