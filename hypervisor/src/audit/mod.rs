//! The checked build's audit: it replays each exit on the model, and holds the machine to the result.
//! `docs/audit.md` lists its rules, and what it cannot see.
//!
//! This file has the hooks that the hypervisor calls, which `absent.rs` leaves empty in the release
//! build. The hypervisor never asks the model what to do.

mod abstraction;
mod compare;
mod faults;
mod finding;
mod first_state;
mod full;
mod hyper;
mod maintenance;
mod mirror;
mod observed;
mod queries;
mod replay;
mod seals;
mod shadow;
mod tracing;
mod trusted;
mod walker;

use spin::Mutex;
use tabique_abi::Error;
use tabique_abi::bundle::{self, Bundle, Direction};
use tabique_abi::call::Call;
use tabique_abi::ending::Cause;
use tabique_abi::step::{Outcome, Step};
use tabique_abi::stream::Query;

use self::shadow::Shadow;
use crate::arch::context::Frame;
use crate::guests::System;
use crate::hardware::Op;
use crate::memory::frames::Frames;
use crate::memory::reserved;

pub use self::faults::waives;

/// Absent before boot ends, and when nothing needs it.
static SHADOW: Mutex<Option<Shadow>> = Mutex::new(None);

fn with_shadow<T>(work: impl FnOnce(&mut Shadow) -> T) -> Option<T> {
    SHADOW.lock().as_mut().map(work)
}

fn is_wanted(bundle: &Bundle) -> bool {
    bundle.options.audit != bundle::Audit::Off
        || bundle.options.trace
        || bundle.direction == Direction::Interactive
}

/// `op` is about to be issued. Gives what is really issued, which only an injected fault changes.
pub fn intercept(op: Op) -> Option<Op> {
    faults::distort(op).inspect(|op| maintenance::observe(*op))
}

/// No guest has memory yet.
pub fn start(frames: &Frames, bundle: &Bundle) {
    faults::arm(bundle.options.fault);
    if is_wanted(bundle) {
        maintenance::start(frames.ram(), bundle.options.switch);
    }
}

/// The system runs a scenario, which may have `hyper` lines.
pub fn directed(frames: &mut Frames) {
    reserved::prepare(frames);
}

/// Every guest is loaded, and none has run.
pub fn booted(system: &mut System, bundle: Bundle<'static>) {
    faults::booted(system, bundle.options.fault);
    if is_wanted(&bundle) {
        *SHADOW.lock() = Some(Shadow::new(system, bundle));
    }
}

/// The guest has trapped. True if the audit's own doing caused that, and the guest just goes on.
pub fn absorbs_trap() -> bool {
    with_shadow(Shadow::absorb_trap).unwrap_or(false)
}

/// The hypervisor is about to look at its state, for the first time in this exit or again.
pub fn entered(system: &System) {
    with_shadow(|shadow| shadow.entered(system));
}

/// The active guest's memory call is about to be served.
pub fn serving(system: &System, call: Call) {
    with_shadow(|shadow| shadow.serving(system, call));
    faults::serving(system, call);
}

/// It has been served or refused. Gives the result that the guest gets.
pub fn served(system: &mut System, call: Call, result: Result<(), Error>) -> Result<(), Error> {
    if let (Call::PageUnpin { pa }, Ok(())) = (call, result) {
        reserved::forget(system, pa);
    }
    let reported = faults::served(system, call, result);
    with_shadow(|shadow| shadow.served(system, call, result));
    reported
}

/// A runner has said how its step went.
pub fn stepped(system: &System, step: Step, outcome: Outcome) {
    with_shadow(|shadow| shadow.stepped(system, step, outcome));
}

/// Does a `hyper` line, in the active guest's current table.
pub fn hyper_step(system: &mut System, step: Step) -> Outcome {
    let outcome = reserved::perform(system, step);
    with_shadow(|shadow| shadow.hyper_stepped(system, step, outcome));
    outcome
}

/// The exit is dealt with, and `frame` has its results. Gives the cause, if the guest must stop.
pub fn handled(system: &System, frame: &Frame) -> Option<Cause> {
    with_shadow(|shadow| shadow.handled(system, frame)).flatten()
}

/// Another guest is active now.
pub fn switched(system: &System) {
    with_shadow(|shadow| shadow.switched(system));
}

/// The active guest is about to run.
pub fn resuming(system: &System) {
    with_shadow(|shadow| shadow.resuming(system));
}

/// The active guest has ended.
pub fn halted(system: &System) {
    with_shadow(|shadow| shadow.halted(system));
}

/// All of an ended guest's memory is back.
pub fn released(system: &System) {
    with_shadow(|shadow| shadow.audit_everything(system));
}

/// The host has asked about the real state.
pub fn answer(system: &System, query: Query) {
    with_shadow(|shadow| shadow.answer(system, query));
}

/// The run is over.
pub fn finished() {
    with_shadow(|shadow| shadow.send_totals());
}
