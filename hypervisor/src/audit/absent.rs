//! The audit's hooks in a build without it. `mod.rs` says when each is called.

use tabique_abi::Error;

use crate::hardware::Op;

#[inline(always)]
pub fn intercept(op: Op) -> Option<Op> {
    Some(op)
}

#[inline(always)]
pub fn waives(_: Error) -> bool {
    false
}

#[cfg(target_os = "none")]
pub use on_the_machine::*;

#[cfg(target_os = "none")]
mod on_the_machine {
    use tabique_abi::Error;
    use tabique_abi::bundle::Bundle;
    use tabique_abi::call::Call;
    use tabique_abi::ending::Cause;
    use tabique_abi::step::{Outcome, Step};
    use tabique_abi::stream::Query;

    use crate::arch::context::Frame;
    use crate::guests::System;
    use crate::memory::frames::Frames;

    pub fn start(_: &Frames, _: &Bundle) {}
    pub fn directed(_: &mut Frames) {}
    pub fn booted(_: &mut System, _: Bundle<'static>) {}
    pub fn entered(_: &System) {}
    pub fn serving(_: &System, _: Call) {}
    pub fn stepped(_: &System, _: Step, _: Outcome) {}
    pub fn switched(_: &System) {}
    pub fn resuming(_: &System) {}
    pub fn halted(_: &System) {}
    pub fn released(_: &System) {}
    pub fn answer(_: &System, _: Query) {}
    pub fn finished() {}

    pub fn absorbs_trap() -> bool {
        false
    }

    pub fn served(_: &mut System, _: Call, result: Result<(), Error>) -> Result<(), Error> {
        result
    }

    pub fn handled(_: &System, _: &Frame) -> Option<Cause> {
        None
    }

    pub fn hyper_step(_: &mut System, _: Step) -> Outcome {
        Outcome::Skipped
    }
}
