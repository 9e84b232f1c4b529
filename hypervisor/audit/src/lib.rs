//! The checked build's audit: it replays each exit on the model, and holds the machine to the result.
//! `docs/audit.md` lists its rules, and what it cannot see.
//!
//! This file has the hooks that the hypervisor calls. It never asks the model what to do.

#![no_std]
#![cfg(target_os = "none")]

extern crate alloc;

mod abstraction;
mod colours;
mod compare;
mod controls;
mod duties;
mod faults;
mod finding;
mod first_state;
mod full;
mod hyper;
mod maintenance;
mod mirror;
mod misdirect;
mod observed;
mod processors;
mod queries;
mod replay;
mod reserved;
mod seals;
mod shadow;
mod tracing;
mod trusted;
mod turnstile;
mod view;
mod walker;

use spin::Mutex;
use tabique_abi::bundle::{self, Bundle, Direction};
use tabique_abi::call::Call;
use tabique_abi::ending::Cause;
use tabique_abi::step::{Outcome, Step};
use tabique_abi::stream::Query;
use tabique_abi::{Error, Ma};

use self::shadow::Shadow;
use crate::view::System;
use tabique_abi::manifest::Manifest;
use tabique_arch::primitives::Hardware;
use tabique_core::{Guest, Observer, Processor};
use tabique_memory::frames::Frames;
use tabique_memory::{Machine, Op};

/// Absent before boot ends, and when nothing needs it.
static SHADOW: Mutex<Option<Shadow>> = Mutex::new(None);

fn with_shadow<T>(work: impl FnOnce(&mut Shadow) -> T) -> Option<T> {
    SHADOW.lock().as_mut().map(|shadow| {
        shadow.model.on(turnstile::inside() as u8);
        work(shadow)
    })
}

fn is_wanted(bundle: &Bundle) -> bool {
    bundle.options.audit != bundle::Audit::Off
        || bundle.options.trace
        || bundle.direction == Direction::Interactive
}

/// The machine under the audit.
pub struct Audit;

impl Machine for Audit {
    /// Only an injected fault changes what is issued.
    #[inline]
    fn issue(op: Op) {
        if let Some(op) = faults::distort(op) {
            maintenance::observe(op);
            Hardware::issue(op);
        }
    }

    #[inline(always)]
    fn load(at: Ma) -> u64 {
        Hardware::load(at)
    }

    fn copy_to(at: Ma, bytes: &[u8]) {
        maintenance::observe_copy(at);
        Hardware::copy_to(at, bytes);
    }

    fn ttbr0() -> u64 {
        Hardware::ttbr0()
    }

    fn data_cache_levels() -> impl Iterator<Item = u8> {
        Hardware::data_cache_levels()
    }

    fn forces_write_back() -> bool {
        Hardware::forces_write_back()
    }

    #[inline]
    fn require(holds: bool, otherwise: Error) -> Result<(), Error> {
        Hardware::require(holds || faults::waives(otherwise), otherwise)
    }
}

impl Observer for Audit {
    const SEES_EVERY_EXIT: bool = true;

    fn start(frames: &Frames, bundle: &Manifest) {
        faults::arm(bundle.bug());
        if is_wanted(bundle) {
            maintenance::start(frames.ram(), bundle);
        }
    }

    fn directed(frames: &Frames) {
        reserved::prepare(frames);
    }

    fn booted(system: &'static tabique_core::System, manifest: Manifest<'static>) {
        let bug = manifest.bug();
        faults::booted(system, bug);
        if is_wanted(&manifest) {
            *SHADOW.lock() = Some(Shadow::new(&System::at_boot(system), manifest));
        }
        if bug == Some(tabique_abi::fault::Bug::ActiveTwice) {
            // The boot audit would otherwise come after this fault, and miss the second guest first.
            with_shadow(|shadow| shadow.audit_everything(&System::at_boot(system)));
        }
        faults::starting(system, bug);
    }

    fn absorbs_trap(cpu: &Processor<Self>) -> bool {
        turnstile::enter(cpu.id);
        let system = &System::of(cpu);
        let is_absorbed = with_shadow(|shadow| shadow.trapped(system)).unwrap_or(false);
        if is_absorbed {
            turnstile::leave(cpu.id);
        }
        is_absorbed
    }

    fn entered(cpu: &Processor<Self>) {
        turnstile::enter(cpu.id);
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.entered(system));
    }

    fn serving(cpu: &Processor<Self>, call: Call) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.serving(system, call));
        faults::serving(system, call);
    }

    fn served(
        cpu: &mut Processor<Self>,
        call: Call,
        result: Result<(), Error>,
    ) -> Result<(), Error> {
        if let (Call::PageUnpin { pa }, Ok(())) = (call, result) {
            reserved::forget(&System::of(cpu), pa);
        }
        let reported = faults::served(cpu, call, result);
        with_shadow(|shadow| shadow.served(&System::of(cpu), call, result));
        reported
    }

    fn stepped(cpu: &Processor<Self>, step: Step, outcome: Outcome) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.stepped(system, step, outcome));
    }

    fn hyper_step(cpu: &mut Processor<Self>, step: Step) -> Outcome {
        let system = &System::of(cpu);
        let outcome = reserved::perform(system, step);
        with_shadow(|shadow| shadow.hyper_stepped(system, step, outcome));
        outcome
    }

    fn handled(cpu: &Processor<Self>) -> Option<Cause> {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.handled(system, &cpu.frame)).flatten()
    }

    fn vacated(cpu: &Processor<Self>) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.vacated(system));
    }

    fn loading(cpu: &Processor<Self>, guest: &Guest) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.loading(system, guest.id));
    }

    fn pausing(cpu: &Processor<Self>, wait: impl FnOnce()) {
        turnstile::leave(cpu.id);
        wait();
        turnstile::enter(cpu.id);
    }

    fn switched(cpu: &Processor<Self>) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.switched(system));
    }

    fn resuming(cpu: &Processor<Self>) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.resuming(system));
        turnstile::leave(cpu.id);
    }

    fn halted(cpu: &Processor<Self>) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.halted(system));
    }

    fn released(cpu: &Processor<Self>) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.released(system));
    }

    fn answer(cpu: &Processor<Self>, query: Query) {
        let system = &System::of(cpu);
        with_shadow(|shadow| shadow.answer(system, query));
    }

    fn finished() {
        with_shadow(|shadow| shadow.send_totals());
    }
}
