//! The GICv3 redistributor of the only processor: a frame of controls, then one for SGIs and PPIs.

use super::Write;
use super::distributor::{IMPLEMENTER, PIDR2, VERSION_3};
use super::interrupts::Interrupts;

const IIDR: usize = 0x0004;
const TYPER: usize = 0x0008;
const WAKER: usize = 0x0014;
const SGI_FRAME: usize = 0x1_0000;

const TYPER_LAST: u32 = 1 << 4;
const PROCESSOR_SLEEP: u32 = 1 << 1;
const CHILDREN_ASLEEP: u32 = 1 << 2;

/// As on QEMU, interrupts arrive whatever `GICR_WAKER` says: some kernels never write it.
#[derive(Default)]
pub struct Redistributor {
    awake: bool,
}

impl Redistributor {
    pub fn access(&mut self, interrupts: &mut Interrupts, offset: usize, write: Write) -> u32 {
        match offset {
            IIDR => IMPLEMENTER,
            TYPER => TYPER_LAST,
            WAKER => {
                if write.mask & PROCESSOR_SLEEP != 0 {
                    self.awake = write.value & PROCESSOR_SLEEP == 0;
                }
                if self.awake { 0 } else { PROCESSOR_SLEEP | CHILDREN_ASLEEP }
            }
            PIDR2 => VERSION_3,
            SGI_FRAME.. => interrupts.access(0..1, offset - SGI_FRAME, write),
            _ => 0,
        }
    }
}
