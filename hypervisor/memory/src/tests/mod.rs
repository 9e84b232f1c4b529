//! The memory logic on a simulated machine.

mod against_the_model;
pub mod machine;
mod operations;

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::call::Call;
use tabique_abi::layout::{IMAGE, PINNABLE};
use tabique_abi::plan::Share;
use tabique_abi::{Error, Flags, Kind, Ma, Pa, PageType, Switch, Va};

use self::machine::{MACHINE, Simulated};
use super::Memory;
use super::frames::{Frames, Record, Role};
use crate::Op;

const RAM: Ma = Ma(0x4000_0000);
const PAGE: Pa = PINNABLE;
const VA: Va = Va(0x40_0000);

fn image(kind: Kind, quota: u64) -> Guest<'static> {
    let code = Segment { pa: IMAGE, size: 0x1800, flags: Flags::EXECUTABLE, bytes: b"code" };
    Guest {
        name: "guest",
        kind,
        quota,
        args: "",
        time_limit_micros: None,
        entry: 0,
        device_tree: Pa(0),
        segments: vec![code],
    }
}

/// One guest, on a machine that has exactly its share of RAM.
struct Bench {
    frames: Frames,
    memory: Memory,
    share: Share,
}

impl Bench {
    fn boot(guest: &Guest, switch: Switch) -> Self {
        MACHINE.take();
        let share = Share::of(guest);
        // Records start as whatever RAM held.
        let garbage = Record { references: 77, entries: 77, owner: 0, role: Role::RW, asid: 77 };
        let records = vec![garbage; share.total() as usize].leak();
        let mut frames =
            Frames::new(RAM, records, core::slice::from_ref(&(RAM..RAM.plus_pages(share.total()))));
        let mut memory = Memory::reserve::<Simulated>(&mut frames, 0, guest, switch).unwrap();
        memory.load::<Simulated>(&mut frames, guest);
        Self { frames, memory, share }
    }

    fn untrusted(quota: u64, switch: Switch) -> Self {
        Self::boot(&image(Kind::Untrusted, quota), switch)
    }

    /// The call's result, and all that it did to the machine.
    fn call(&mut self, call: Call) -> (Result<(), Error>, Vec<Op>) {
        MACHINE.with_borrow_mut(|machine| machine.ops.clear());
        let result = self.memory.serve::<Simulated>(&mut self.frames, call);
        (result, MACHINE.with_borrow_mut(|machine| core::mem::take(&mut machine.ops)))
    }

    fn ok(&mut self, call: Call) -> Vec<Op> {
        let (result, ops) = self.call(call);
        assert_eq!(result, Ok(()), "{call:?}");
        ops
    }

    fn assert_all_comes_back(mut self) {
        while !self.memory.release::<Simulated>(&mut self.frames, || true) {}
        assert_eq!(self.frames.free(), self.share.total());
    }
}

fn pin(pa: Pa, page_type: PageType) -> Call {
    Call::PagePin { pa, page_type }
}

fn new(va: Va, pa: Pa) -> Call {
    Call::New { va, pa, flags: Flags::WRITABLE }
}

fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
