//! A page of instructions made at run time, each followed by a breakpoint.

use tabique_guest::{Flags, PAGE_SIZE, Va, cpu, memory};
use tabique_kernels::msr;
use tabique_kernels::pages::{self, pa, va};

pub const SLOTS: usize = PAGE_SIZE as usize / 8;
pub const BRK: u32 = 0xd420_0000;

const WRITABLE_CODE: Va = va(0);
/// The code, as EL1 runs it.
pub const KERNEL_CODE: Va = va(0x200);
/// The code, as EL0 runs it.
pub const USER_CODE: Va = va(0x400);
/// A page that the instructions may do anything to.
pub const SCRATCH: Va = va(0x600);

pub fn set_up() {
    pages::acquire(0).unwrap();
    pages::acquire(1).unwrap();
    memory::new(KERNEL_CODE, pa(0), Flags::EXECUTABLE).unwrap();
    memory::new(USER_CODE, pa(0), Flags::EXECUTABLE | Flags::USER).unwrap();
    memory::new(SCRATCH, pa(1), Flags::WRITABLE | Flags::USER).unwrap();
    // With FP, SVE and SME all enabled at EL1, it is for the hypervisor to refuse them.
    const CPACR_ALL: u64 = 0b11 << 16 | 0b11 << 20 | 0b11 << 24;
    // SAFETY: it enables instructions, and no more.
    unsafe { msr!("cpacr_el1", CPACR_ALL) };
}

/// Fills the first slots. `stop` is the breakpoint of their instruction set.
pub fn load(instructions: impl Iterator<Item = u32>, stop: u32) {
    for (word, instruction) in pages::words(WRITABLE_CODE).zip(instructions) {
        memory::write(word, u64::from(stop) << 32 | u64::from(instruction)).unwrap();
    }
    cpu::publish_code(WRITABLE_CODE, PAGE_SIZE);
}

/// The address of a slot in one view of the code.
pub fn slot(view: Va, index: usize) -> Va {
    view + 8 * index as u64
}
