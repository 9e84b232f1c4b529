//! What an upper layer may watch. The release build watches nothing, at no cost.

use tabique_abi::Error;
use tabique_abi::call::Call;
use tabique_abi::ending::Cause;
use tabique_abi::manifest::Manifest;
use tabique_abi::step::{Outcome, Step};
use tabique_abi::stream::Query;
use tabique_arch::primitives::Hardware;
use tabique_memory::Machine;
use tabique_memory::frames::Frames;

use crate::{Guest, Processor, System};

/// The machine, and whoever is told what the hypervisor does on it.
///
/// An exit starts with [`Self::entered`] and ends with [`Self::resuming`]. An observer that holds a
/// lock between the two, but for [`Self::pausing`], sees one processor's work at a time.
#[expect(unused_variables, reason = "the defaults do nothing")]
pub trait Observer: Machine + Sized + 'static {
    /// Whether every synchronous exit goes through the second stage, where the observer can look at it.
    const SEES_EVERY_EXIT: bool = false;

    /// No guest has memory yet.
    fn start(frames: &Frames, manifest: &Manifest) {}

    /// The system runs a scenario, which may have `hyper` lines.
    fn directed(frames: &Frames) {}

    /// Every guest is loaded, and none has run.
    fn booted(system: &'static System, manifest: Manifest<'static>) {}

    /// The task has trapped. True if the observer's own doing caused that, and the task just goes on.
    fn absorbs_trap(cpu: &Processor<Self>) -> bool {
        false
    }

    /// The hypervisor is about to look at its state, for the first time in this exit or again.
    fn entered(cpu: &Processor<Self>) {}

    /// The task's memory call is about to be served.
    fn serving(cpu: &Processor<Self>, call: Call) {}

    /// It has been served or refused. Gives the result that the guest gets.
    fn served(
        cpu: &mut Processor<Self>,
        call: Call,
        result: Result<(), Error>,
    ) -> Result<(), Error> {
        result
    }

    /// A runner has said how its step went.
    fn stepped(cpu: &Processor<Self>, step: Step, outcome: Outcome) {}

    /// Does a `hyper` line, in the task's current table.
    fn hyper_step(cpu: &mut Processor<Self>, step: Step) -> Outcome {
        Outcome::Skipped
    }

    /// The exit is dealt with, and the frame has its results. Gives the cause, if the guest must stop.
    fn handled(cpu: &Processor<Self>) -> Option<Cause> {
        None
    }

    /// The task is saved and off the processor. No other processor has it yet.
    fn vacated(cpu: &Processor<Self>) {}

    /// The registers of a task of `guest` are about to be loaded.
    fn loading(cpu: &Processor<Self>, guest: &Guest) {}

    /// A task is on the processor now. It may be the one that was there last.
    fn switched(cpu: &Processor<Self>) {}

    /// The processor is between two pieces of work, and does `wait`, which may take for ever.
    #[inline(always)]
    fn pausing(cpu: &Processor<Self>, wait: impl FnOnce()) {
        wait();
    }

    /// The task is about to run.
    fn resuming(cpu: &Processor<Self>) {}

    /// The task's guest has ended, and none of its other tasks is on a processor.
    fn halted(cpu: &Processor<Self>) {}

    /// All of an ended guest's memory is back.
    fn released(cpu: &Processor<Self>) {}

    /// The host has asked about the real state.
    fn answer(cpu: &Processor<Self>, query: Query) {}

    /// The run is over.
    fn finished() {}
}

impl Observer for Hardware {}
