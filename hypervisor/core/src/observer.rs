//! What an upper layer may watch. The release build watches nothing, at no cost.

use tabique_abi::Error;
use tabique_abi::bundle::Bundle;
use tabique_abi::call::Call;
use tabique_abi::ending::Cause;
use tabique_abi::step::{Outcome, Step};
use tabique_abi::stream::Query;
use tabique_arch::context::Frame;
use tabique_arch::primitives::Hardware;
use tabique_memory::Machine;
use tabique_memory::frames::Frames;

use crate::guests::System;

/// The machine, and whoever is told what the hypervisor does on it.
#[expect(unused_variables, reason = "the defaults do nothing")]
pub trait Observer: Machine + Sized + 'static {
    /// Whether every exit goes through the second stage, where the observer can look at it.
    const SEES_EVERY_EXIT: bool = false;

    /// No guest has memory yet.
    fn start(frames: &Frames, bundle: &Bundle) {}

    /// The system runs a scenario, which may have `hyper` lines.
    fn directed(frames: &mut Frames) {}

    /// Every guest is loaded, and none has run.
    fn booted(system: &mut System, bundle: Bundle<'static>) {}

    /// The guest has trapped. True if the observer's own doing caused that, and the guest just goes on.
    fn absorbs_trap() -> bool {
        false
    }

    /// The hypervisor is about to look at its state, for the first time in this exit or again.
    fn entered(system: &System) {}

    /// The active guest's memory call is about to be served.
    fn serving(system: &System, call: Call) {}

    /// It has been served or refused. Gives the result that the guest gets.
    fn served(system: &mut System, call: Call, result: Result<(), Error>) -> Result<(), Error> {
        result
    }

    /// A runner has said how its step went.
    fn stepped(system: &System, step: Step, outcome: Outcome) {}

    /// Does a `hyper` line, in the active guest's current table.
    fn hyper_step(system: &mut System, step: Step) -> Outcome {
        Outcome::Skipped
    }

    /// The exit is dealt with, and `frame` has its results. Gives the cause, if the guest must stop.
    fn handled(system: &System, frame: &Frame) -> Option<Cause> {
        None
    }

    /// Another guest is active now.
    fn switched(system: &System) {}

    /// The active guest is about to run.
    fn resuming(system: &System) {}

    /// The active guest has ended.
    fn halted(system: &System) {}

    /// All of an ended guest's memory is back.
    fn released(system: &System) {}

    /// The host has asked about the real state.
    fn answer(system: &System, query: Query) {}

    /// The run is over.
    fn finished() {}
}

impl Observer for Hardware {}
