//! The memory logic on a simulated machine.

mod against_the_model;
mod descriptors;
mod entry;
pub mod machine;
mod operations;
mod processors;
mod unmodified;

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::call::Call;
use tabique_abi::layout::{IMAGE, PINNABLE};
use tabique_abi::plan::Share;
use tabique_abi::{Error, Flags, Kind, Ma, Pa, PageType, Switch, Va};

use self::machine::{MACHINE, Simulated};
use super::colours::Colours;
use super::frames::{Frames, Record};
use super::{Memory, Terms};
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

/// An allocator of `pages` frames, whose records start as whatever RAM held.
fn frames(pages: u64, partitions: &[Colours], cpus: usize) -> Frames {
    let garbage = |_| {
        let record = Record::default();
        record.set_references(77);
        record.set_entries(77);
        record.set_asid(77);
        record
    };
    let records = (0..pages).map(garbage).collect::<Vec<_>>().leak();
    Frames::new((RAM, records), Vec::from_iter([RAM..RAM.plus_pages(pages)]), partitions, cpus)
}

fn terms(frames: &Frames, partition: usize, switch: Switch) -> Terms {
    Terms { switch, supply: frames.supply(partition, 0), store_pages: 0, is_shared: false }
}

fn load(frames: &Frames, id: u8, guest: &Guest, terms: Terms) -> Memory {
    let mut memory = Memory::reserve::<Simulated>(frames, id, guest, terms).unwrap();
    memory.load::<Simulated>(frames, guest);
    memory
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
        let frames = frames(share.total(), &[Colours::ALL], 1);
        let memory = load(&frames, 0, guest, terms(&frames, 0, switch));
        Self { frames, memory, share }
    }

    fn untrusted(quota: u64, switch: Switch) -> Self {
        Self::boot(&image(Kind::Untrusted, quota), switch)
    }

    /// The call's result, and all that it did to the machine.
    fn call(&mut self, call: Call) -> (Result<(), Error>, Vec<Op>) {
        MACHINE.with_borrow_mut(|machine| machine.ops.clear());
        let result = self.memory.serve::<Simulated>(&self.frames, call);
        (result, MACHINE.with_borrow_mut(|machine| core::mem::take(&mut machine.ops)))
    }

    fn ok(&mut self, call: Call) -> Vec<Op> {
        let (result, ops) = self.call(call);
        assert_eq!(result, Ok(()), "{call:?}");
        ops
    }

    fn assert_all_comes_back(mut self) {
        while !self.memory.release::<Simulated>(&self.frames, || true) {}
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
