//! Facts of the architecture: encodings, registers and the format of tables.

mod instruction;
pub(crate) mod invalidation;
pub mod probe;
mod registers;
pub(crate) mod tables;

pub use instruction::{Barrier, ByAddress, BySetAndWay, Instruction, Written};
pub use invalidation::Tlbi;
pub use probe::{Cache, Processor};
pub use registers::{Register, Registers};

/// The `width` bits of `value` from bit `low` up.
pub(crate) const fn field(value: u64, low: u32, width: u32) -> u64 {
    (value >> low) & ((1 << width) - 1)
}

pub(crate) const fn bit(value: u64, number: u32) -> bool {
    field(value, number, 1) != 0
}

/// A system register or instruction, as it is in bits 20 to 5 of the instruction that names it.
pub(crate) const fn encoding(op0: u16, op1: u16, crn: u16, crm: u16, op2: u16) -> u16 {
    op0 << 14 | op1 << 11 | crn << 7 | crm << 3 | op2
}
