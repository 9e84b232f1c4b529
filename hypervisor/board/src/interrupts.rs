//! The state of every virtual interrupt, and the registers for it that the distributor and the
//! redistributor lay out alike (Arm IHI 0069, "Interrupt handling and prioritization").

use core::ops::Range;

use super::Write;

/// As on QEMU's board: 16 SGIs, 16 PPIs and 256 SPIs.
pub const BANKS: usize = 9;

/// A bit for each interrupt.
pub type Set = [u32; BANKS];

/// Thirty-two interrupts.
#[derive(Clone, Copy, Default)]
pub struct Bank {
    pub group1: u32,
    enabled: u32,
    /// Pending by an edge or by software, until it is acknowledged or cleared.
    pub latched: u32,
    pub active: u32,
    edge: u32,
    /// The level of the device's output.
    pub line: u32,
    priorities: [u32; 8],
}

impl Bank {
    fn pending(&self) -> u32 {
        self.latched | self.line & !self.edge
    }

    /// The pending interrupts that go on to a processor, with these `groups` on: bit 0 and bit 1.
    pub fn forwarded(&self, groups: u32) -> u32 {
        let all_if = |bit: u32| (groups >> bit & 1).wrapping_neg();
        self.pending() & self.enabled & (!self.group1 & all_if(0) | self.group1 & all_if(1))
    }

    /// Lower is more urgent.
    pub fn priority(&self, intid: u32) -> u8 {
        (self.priorities[intid as usize % 32 / 4] >> (intid % 4 * 8)) as u8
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

pub fn assign(word: &mut u32, bits: u32, on: bool) {
    *word = if on { *word | bits } else { *word & !bits };
}

#[derive(Default)]
pub struct Interrupts {
    pub banks: [Bank; BANKS],
    /// `GICD_CTLR.EnableGrp0` and `EnableGrp1`.
    pub groups: u32,
}

impl Interrupts {
    /// The bank of `intid` and its bit there, if there is such an interrupt.
    pub fn locate(&mut self, intid: u32) -> Option<(&mut Bank, u32)> {
        Some((self.banks.get_mut(intid as usize / 32)?, 1 << (intid % 32)))
    }

    pub fn set_line(&mut self, intid: u32, high: bool) {
        if let Some((bank, bit)) = self.locate(intid) {
            if high {
                bank.latched |= bit & bank.edge & !bank.line;
            }
            assign(&mut bank.line, bit, high);
        }
    }

    pub fn deactivate(&mut self, intid: u32) {
        if let Some((bank, bit)) = self.locate(intid) {
            bank.active &= !bit;
        }
    }

    /// A write to `ICC_SGI1R_EL1`, which reaches either group, or to one that reaches group 0 alone.
    pub fn send_sgi(&mut self, request: u64, either_group: bool) {
        /// `Aff3`, `RS`, `IRM`, `Aff2`, `Aff1`, and the first bit of the target list.
        const TARGET: u64 = 0x00ff_f1ff_00ff_0001;
        const ONLY_PROCESSOR: u64 = 1;
        let (bank, bit) = (&mut self.banks[0], 1 << (request >> 24 & 0xf));
        if request & TARGET == ONLY_PROCESSOR && (either_group || bank.group1 & bit == 0) {
            bank.latched |= bit;
        }
    }

    /// Takes the most urgent interrupt out of `set`, with its priority. The lowest number wins a tie.
    pub fn take_most_urgent(&self, set: &mut Set) -> Option<(u32, u8)> {
        let mut best: Option<(u32, u8)> = None;
        for (index, (bank, mut members)) in self.banks.iter().zip(set.iter().copied()).enumerate() {
            while members != 0 {
                let intid = 32 * index as u32 + members.trailing_zeros();
                members &= members - 1;
                let priority = bank.priority(intid);
                if best.is_none_or(|(_, best)| priority < best) {
                    best = Some((intid, priority));
                }
            }
        }
        let (intid, _) = best?;
        *set.get_mut(intid as usize / 32)? &= !(1 << (intid % 32));
        best
    }

    /// The register at `offset`, in a frame that has these `banks`. Any other reads as zero.
    pub(super) fn access(&mut self, banks: Range<usize>, offset: usize, write: Write) -> u32 {
        const IGROUPR: usize = 0x080;
        const ISENABLER: usize = 0x100;
        const ICENABLER: usize = 0x180;
        const ISPENDR: usize = 0x200;
        const ICPENDR: usize = 0x280;
        const ISACTIVER: usize = 0x300;
        const ICACTIVER: usize = 0x380;
        const IPRIORITYR: usize = 0x400;
        const ITARGETSR: usize = 0x800;
        const ICFGR: usize = 0xc00;
        const IGRPMODR: usize = 0xd00;

        let (array, index) = match offset {
            IGROUPR..IPRIORITYR => (offset & !0x7f, offset % 0x80 / 4),
            IPRIORITYR..ITARGETSR => (IPRIORITYR, (offset - IPRIORITYR) / 32),
            // SGIs are always edge-triggered.
            ICFGR if banks.start == 0 => return 0xaaaa_aaaa,
            ICFGR..IGRPMODR => (ICFGR, (offset - ICFGR) / 8),
            _ => return 0,
        };
        let Some(bank) = self.banks.get_mut(index).filter(|_| banks.contains(&index)) else {
            return 0;
        };
        let by_line = bank.pending() & !bank.latched;
        let (state, also) = match array {
            ISENABLER | ICENABLER => (&mut bank.enabled, 0),
            ISPENDR | ICPENDR => (&mut bank.latched, by_line),
            ISACTIVER | ICACTIVER => (&mut bank.active, 0),
            IGROUPR => return write.to(&mut bank.group1, u32::MAX),
            IPRIORITYR => return write.to(&mut bank.priorities[offset / 4 % 8], u32::MAX),
            _ => return bank.configure(offset / 4 % 2, write),
        };
        assign(state, write.ones(), matches!(array, ISENABLER | ISPENDR | ISACTIVER));
        *state | also
    }
}
