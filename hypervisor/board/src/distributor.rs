//! The GICv3 distributor: one security state, affinity routing always on, no LPIs.
//!
//! With one processor, every route leads to it: `GICD_IROUTER` reads as zero.

use super::Write;
use super::interrupts::{BANKS, Interrupts};

const CTLR: usize = 0x0000;
const TYPER: usize = 0x0004;
const IIDR: usize = 0x0008;
pub const PIDR2: usize = 0xffe8;

const CTLR_GROUPS: u32 = 0b11;
const CTLR_AFFINITY_ROUTING: u32 = 1 << 4;
const CTLR_ONE_SECURITY_STATE: u32 = 1 << 6;
const TYPER_TEN_ID_BITS: u32 = 9 << 19;
const TYPER_NO_1_OF_N: u32 = 1 << 25;
/// Arm's JEP106 code.
pub const IMPLEMENTER: u32 = 0x43b;
/// Architecture version 3, and part of that code.
pub const VERSION_3: u32 = 0x3b;

pub fn access(interrupts: &mut Interrupts, offset: usize, write: Write) -> u32 {
    match offset {
        CTLR => {
            write.to(&mut interrupts.groups, CTLR_GROUPS)
                | CTLR_AFFINITY_ROUTING
                | CTLR_ONE_SECURITY_STATE
        }
        TYPER => TYPER_NO_1_OF_N | TYPER_TEN_ID_BITS | (BANKS as u32 - 1),
        IIDR => IMPLEMENTER,
        PIDR2 => VERSION_3,
        _ => interrupts.access(1..BANKS, offset, write),
    }
}
