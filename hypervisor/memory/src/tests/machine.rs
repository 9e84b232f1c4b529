//! RAM for the host tests: full of an old owner's data until it is written.

use std::cell::RefCell;
use std::collections::BTreeMap;

use tabique_abi::Ma;

use crate::Op;

pub const OLD_DATA: u64 = 0x5ec2_e75e_c2e7_5ec3;

#[derive(Default)]
pub struct Machine {
    frames: BTreeMap<Ma, Box<[u64; 512]>>,
    ttbr0: u64,
    /// Every operation since a test last took them.
    pub ops: Vec<Op>,
}

thread_local! {
    pub static MACHINE: RefCell<Machine> = RefCell::default();
}

impl Machine {
    fn word(&mut self, at: Ma) -> &mut u64 {
        &mut self.frames.entry(at.page()).or_insert_with(|| Box::new([OLD_DATA; 512]))
            [at.offset() as usize / 8]
    }
}

/// The machine of this thread.
pub struct Simulated;

impl crate::Machine for Simulated {
    fn load(at: Ma) -> u64 {
        MACHINE.with_borrow_mut(|machine| *machine.word(at))
    }

    fn copy_to(at: Ma, bytes: &[u8]) {
        MACHINE.with_borrow_mut(|machine| {
            for (byte, address) in bytes.iter().zip(at.0..) {
                let (word, shift) = (machine.word(Ma(address)), address % 8 * 8);
                *word = *word & !(0xff << shift) | u64::from(*byte) << shift;
            }
        });
    }

    fn ttbr0() -> u64 {
        MACHINE.with_borrow(|machine| machine.ttbr0)
    }

    fn data_cache_levels() -> impl Iterator<Item = u8> {
        0..2
    }

    fn issue(op: Op) {
        MACHINE.with_borrow_mut(|machine| {
            machine.ops.push(op);
            match op {
                Op::Store { slot, value } => *machine.word(slot) = value,
                Op::SetTtbr0(value) => machine.ttbr0 = value,
                Op::Zero(frame) => drop(machine.frames.insert(frame, Box::new([0; 512]))),
                _ => {}
            }
        });
    }
}

/// The operations that `work` issues, after any that no test had taken.
pub fn issued(work: impl FnOnce()) -> Vec<Op> {
    work();
    MACHINE.with_borrow_mut(|machine| core::mem::take(&mut machine.ops))
}
