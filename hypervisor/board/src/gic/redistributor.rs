//! A GICv3's redistributors, one for each processor: a frame of controls, then one for its private
//! interrupts.

use tabique_abi::layout::virt::REDISTRIBUTOR;

use super::bank::{self, SGIS};
use super::distributor::{IMPLEMENTER, identify};
use super::{Cpu, Gic};
use crate::Refusal;
use crate::register::Write;

const IIDR: usize = 0x0004;
const TYPER: usize = 0x0008;
const AFFINITY: usize = 0x000c;
const WAKER: usize = 0x0014;
const SGI_FRAME: usize = 0x1_0000;

const PART: u32 = 0x493;
const TYPER_LAST: u32 = 4;
const TYPER_NUMBER: u32 = 8;
const PROCESSOR_SLEEP: u32 = 1 << 1;
const CHILDREN_ASLEEP: u32 = 1 << 2;

impl Gic {
    /// An access by `cpu` to any processor's redistributor, at `offset` from the first one.
    pub(crate) fn redistributor(
        &mut self,
        cpu: usize,
        offset: usize,
        write: Write,
    ) -> Result<u32, Refusal> {
        let size = REDISTRIBUTOR.1 as usize;
        let (owner, offset) = (offset / size, offset % size);
        let is_last = u32::from(self.present >> owner == 1);
        let state = self.cpu(owner);
        Ok(match offset {
            IIDR => IMPLEMENTER,
            TYPER => (owner as u32) << TYPER_NUMBER | is_last << TYPER_LAST,
            AFFINITY => owner as u32,
            // As on QEMU, interrupts arrive whatever this says: some kernels never write it.
            WAKER => {
                if write.mask & PROCESSOR_SLEEP != 0 {
                    state.awake = write.value & PROCESSOR_SLEEP == 0;
                }
                if state.awake { 0 } else { PROCESSOR_SLEEP | CHILDREN_ASLEEP }
            }
            SGI_FRAME.. => {
                // Only its own processor can take back what the hardware holds.
                state.wanted = state.lent && owner != cpu;
                let is_wanted = state.wanted;
                self.stale |= 1 << owner;
                if is_wanted {
                    return Err(Refusal::Unfinished);
                }
                self.private_register(owner, offset - SGI_FRAME, write)
            }
            _ => identify(PART, offset),
        })
    }

    /// A register of the bank that `cpu` has to itself. Any other reads as zero.
    pub(super) fn private_register(&mut self, cpu: usize, offset: usize, write: Write) -> u32 {
        let Some((array, 0)) = bank::locate(offset) else { return 0 };
        let always_enabled = if self.version_2 { SGIS } else { 0 };
        let Cpu { private: bank, altered, .. } = self.cpu(cpu);
        let value = bank.access(array, offset, write);
        if !write.is_read() {
            *altered = bank.active;
        }
        // No write changes these.
        bank.edge |= SGIS;
        bank.enabled |= always_enabled;
        value
    }
}
