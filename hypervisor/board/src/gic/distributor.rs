//! The distributor, which has the shared interrupts. A GICv3's always routes by affinity.

use super::{Gic, SHARED, bank};
use crate::register::{Write, identification};

const CTLR: usize = 0x0000;
const TYPER: usize = 0x0004;
const IIDR: usize = 0x0008;
const IROUTER: usize = 0x6000;
const END_OF_ROUTES: usize = 0x8000;
const PIDR4: usize = 0xffd0;
const PIDR0: usize = 0xffe0;

const CTLR_GROUPS: u32 = 0b11;
/// `ARE` and `DS`: affinity routing, and one security state.
const CTLR_VERSION_3: u32 = 1 << 4 | 1 << 6;
/// `No1N`, `A3V`, and 16-bit interrupt numbers.
const TYPER_VERSION_3: u32 = 1 << 25 | 1 << 24 | 15 << 19;
const TYPER_LAST_CPU: u32 = 5;
/// Arm's JEP106 code.
pub const IMPLEMENTER: u32 = 0x43b;

/// The identification register at `offset`, of the GICv3 component with this `part` number.
pub fn identify(part: u32, offset: usize) -> u32 {
    /// Arm's code again, and the architecture's version.
    const BY_ARM_VERSION_3: u32 = 0x3b_b000;
    /// A frame of 64 KiB, and the rest of that code.
    const SIZE: u32 = 0x44;
    match offset {
        PIDR4 => SIZE,
        PIDR0.. => identification(BY_ARM_VERSION_3 | part, offset),
        _ => 0,
    }
}

impl Gic {
    #[inline(always)]
    pub(crate) fn distributor(&mut self, cpu: usize, offset: usize, write: Write) -> u32 {
        if !write.is_read() {
            self.stale = self.present;
        }
        match (offset, self.version_2) {
            (CTLR, true) => write.to(&mut self.groups, CTLR_GROUPS),
            (CTLR, false) => write.to(&mut self.groups, CTLR_GROUPS) | CTLR_VERSION_3,
            (TYPER, true) => (self.present | 1).ilog2() << TYPER_LAST_CPU | (SHARED / 32) as u32,
            (TYPER, false) => TYPER_VERSION_3 | (SHARED / 32) as u32,
            (IIDR, _) => IMPLEMENTER,
            _ => self.distributor_array(cpu, offset, write),
        }
    }

    #[inline(never)]
    fn distributor_array(&mut self, cpu: usize, offset: usize, write: Write) -> u32 {
        const PART: u32 = 0x492;
        if let Some((array, index @ 1..)) = bank::locate(offset) {
            let Some(bank) = self.shared.get_mut(index - 1) else { return 0 };
            let value = bank.access(array, offset, write);
            if !write.is_read() {
                self.touch(32 * index as u32);
            }
            return value;
        }
        match offset {
            _ if self.version_2 => self.version_2_distributor(cpu, offset, write),
            IROUTER..END_OF_ROUTES => match self.route((offset - IROUTER) as u32 / 8) {
                // `Aff2` to `Aff0` are in the lower word, and `Aff3` is in the upper.
                Some(route) if offset.is_multiple_of(8) => write.to(route, 0xff_ffff) & 0xff_ffff,
                Some(route) => {
                    let placed = Write { value: write.value << 24, mask: write.mask << 24 };
                    placed.to(route, u32::MAX) >> 24
                }
                None => 0,
            },
            _ => identify(PART, offset),
        }
    }
}
