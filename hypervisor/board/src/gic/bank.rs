//! The state of 32 interrupts, and the registers for it, which the distributor and a redistributor
//! lay out alike.

use crate::register::{Write, assign};

const IGROUPR: usize = 0x080;
const ISENABLER: usize = 0x100;
const ICENABLER: usize = 0x180;
pub const ISPENDR: usize = 0x200;
pub const ICPENDR: usize = 0x280;
const ISACTIVER: usize = 0x300;
const ICACTIVER: usize = 0x380;
const IPRIORITYR: usize = 0x400;
const ITARGETSR: usize = 0x800;
const ICFGR: usize = 0xc00;
const IGRPMODR: usize = 0xd00;

/// The software-generated interrupts, in a processor's own bank.
pub const SGIS: u32 = 0xffff;

#[derive(Clone, Copy, Default)]
pub struct Bank {
    pub group1: u32,
    pub enabled: u32,
    /// Pending by an edge or by software, until it is acknowledged or cleared.
    pub latched: u32,
    pub active: u32,
    pub edge: u32,
    /// The level of the device's output.
    pub line: u32,
    priorities: [[u8; 4]; 8],
}

/// The array of registers that has `offset`, and which bank's part of it that is.
pub fn locate(offset: usize) -> Option<(usize, usize)> {
    match offset {
        IGROUPR..IPRIORITYR => Some((offset & !0x7f, offset % 0x80 / 4)),
        IPRIORITYR..ITARGETSR => Some((IPRIORITYR, (offset - IPRIORITYR) / 32)),
        ICFGR..IGRPMODR => Some((ICFGR, (offset - ICFGR) / 8)),
        _ => None,
    }
}

impl Bank {
    #[inline(always)]
    pub fn pending(&self) -> u32 {
        self.latched | self.line & !self.edge
    }

    /// The interrupts that may go on to a processor, with these `groups` on: bit 0 and bit 1.
    #[inline(always)]
    pub fn allowed(&self, groups: u32) -> u32 {
        let all_if = |bit: u32| (groups >> bit & 1).wrapping_neg();
        self.enabled & (!self.group1 & all_if(0) | self.group1 & all_if(1))
    }

    /// Lower is more urgent.
    #[inline(always)]
    pub fn priority(&self, intid: u32) -> u8 {
        self.priorities.as_flattened()[intid as usize % 32]
    }

    /// 0 or 1.
    #[inline(always)]
    pub fn group(&self, intid: u32) -> u32 {
        self.group1 >> (intid % 32) & 1
    }

    /// Its register at `offset`, which is in this `array`.
    pub fn access(&mut self, array: usize, offset: usize, write: Write) -> u32 {
        let by_line = self.line & !self.edge;
        let (state, also) = match array {
            ISENABLER | ICENABLER => (&mut self.enabled, 0),
            ISPENDR | ICPENDR => (&mut self.latched, by_line),
            ISACTIVER | ICACTIVER => (&mut self.active, 0),
            IGROUPR => return write.to(&mut self.group1, u32::MAX),
            IPRIORITYR => return write.to_bytes(&mut self.priorities[offset / 4 % 8], u32::MAX),
            _ => return self.configure(offset / 4 % 2, write),
        };
        assign(state, write.ones(), matches!(array, ISENABLER | ISPENDR | ISACTIVER));
        *state | also
    }

    /// `ICFGR` has two bits for each interrupt, and the upper one means edge-triggered.
    fn configure(&mut self, half: usize, write: Write) -> u32 {
        let mut value = 0;
        for field in 0..16 {
            let (ours, theirs) = (1 << (16 * half + field), 2 << (2 * field));
            if write.mask & theirs != 0 {
                assign(&mut self.edge, ours, write.value & theirs != 0);
            }
            assign(&mut value, theirs, self.edge & ours != 0);
        }
        value
    }
}
