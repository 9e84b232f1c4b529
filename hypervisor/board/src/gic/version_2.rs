//! The registers that only a GICv2 has. Its CPU interface is in memory, and its distributor has
//! each processor's private interrupts too.

use super::bank::{ICPENDR, ISPENDR, SGIS};
use super::cpu_interface::Settings;
use super::distributor::IMPLEMENTER;
use super::{FIRST_SHARED, Gic, SPURIOUS};
use crate::register::{Write, assign, identification};

/// The next interrupt is in group 1, and the register is group 0's.
const OTHER_GROUP: u32 = 1022;
/// Where an acknowledged SGI has the number of its sender.
const SENDER: u32 = 10;
const INTID: u32 = (1 << SENDER) - 1;

impl Gic {
    pub(super) fn version_2_distributor(&mut self, cpu: usize, offset: usize, write: Write) -> u32 {
        const ITARGETSR: usize = 0x800;
        const ICFGR: usize = 0xc00;
        const SGIR: usize = 0xf00;
        const CPENDSGIR: usize = 0xf10;
        const SPENDSGIR: usize = 0xf20;
        const END_OF_SGIS: usize = 0xf30;
        const PIDR4: usize = 0xfd0;
        const PIDR0: usize = 0xfe0;
        const END: usize = 0x1000;

        let present = u32::from_le_bytes([self.present; 4]);
        match offset {
            // An SGI is pending for as long as it has a sender.
            ISPENDR | ICPENDR => {
                self.private_register(cpu, offset, Write { mask: write.mask & !SGIS, ..write })
            }
            ITARGETSR..ICFGR if self.present == 1 => 0,
            ITARGETSR..ICFGR => (0..4).fold(0, |value, lane| {
                let (intid, shift) = ((offset - ITARGETSR) as u32 + lane, 8 * lane);
                let byte = Write { value: write.value >> shift, mask: write.mask >> shift };
                let own = u32::from(intid < FIRST_SHARED) << cpu;
                value | self.route(intid).map_or(own, |it| byte.to(it, present & 0xff)) << shift
            }),
            SGIR if !write.is_read() => {
                let (request, own) = (write.ones(), 1 << cpu);
                let targets = [(request >> 16) as u8, !own, own, 0][request as usize >> 24 & 3];
                for target in (0..8).filter(|target| targets >> target & 1 != 0) {
                    self.cpu(target).senders.as_flattened_mut()[request as usize % 16] |= own;
                    self.cpu(target).private.latched |= 1 << (request % 16);
                }
                0
            }
            CPENDSGIR..END_OF_SGIS => {
                let value = if offset < SPENDSGIR { 0 } else { u32::MAX };
                let senders = &mut self.cpu(cpu).senders[offset / 4 % 4];
                let value = Write { value, mask: write.ones() }.to_bytes(senders, present);
                self.follow_senders(cpu);
                value
            }
            PIDR4 => 0x04,
            PIDR0..END => identification(0x2b_b490, offset),
            _ => self.private_register(cpu, offset, write),
        }
    }

    fn follow_senders(&mut self, cpu: usize) {
        let state = self.cpu(cpu);
        for (sgi, senders) in state.senders.as_flattened().iter().enumerate() {
            assign(&mut state.private.latched, 1 << sgi, *senders != 0);
        }
    }

    /// An access by `cpu` to its CPU interface.
    pub(crate) fn mapped_interface(&mut self, cpu: usize, offset: usize, write: Write) -> u32 {
        const CTLR: usize = 0x00;
        const PMR: usize = 0x04;
        const BPR: usize = 0x08;
        const IAR: usize = 0x0c;
        const EOIR: usize = 0x10;
        const RPR: usize = 0x14;
        const HPPIR: usize = 0x18;
        const ABPR: usize = 0x1c;
        const AIAR: usize = 0x20;
        const AEOIR: usize = 0x24;
        const AHPPIR: usize = 0x28;
        const APR: usize = 0xd0;
        const NSAPR: usize = 0xe0;
        const END_OF_LEVELS: usize = 0xf0;
        const IIDR: usize = 0xfc;
        const DIR: usize = 0x1000;
        const CONTROLS: u32 = 0x21f;
        const VERSION_2: u32 = 2 << 16;

        self.stale |= 1 << cpu;
        let interface = &mut self.cpu(cpu).interface;
        // The registers whose names begin with A serve group 1.
        let groups = match offset {
            AIAR..=AHPPIR => 0b10,
            _ => 0b01 | Settings::ACKNOWLEDGE_BOTH.read(interface.settings) << 1,
        };
        match (offset, write.is_read()) {
            (CTLR, _) => return write.to(&mut interface.settings, CONTROLS) & CONTROLS,
            (PMR, _) => return interface.setting(Settings::PRIORITY_MASK, write),
            (BPR | ABPR, _) => return interface.point((offset == ABPR).into(), write),
            (RPR, _) => return interface.running().into(),
            (IIDR, _) => return VERSION_2 | IMPLEMENTER,
            (APR..END_OF_LEVELS, _) => {
                let group = usize::from(offset >= NSAPR);
                return write.to(&mut interface.levels[offset / 4 % 4][group], u32::MAX);
            }
            (IAR | AIAR, true) => return self.next_interrupt(cpu, groups, true),
            (HPPIR | AHPPIR, true) => return self.next_interrupt(cpu, groups, false),
            (EOIR | AEOIR, false) => self.end(cpu, groups, write.value & INTID),
            (DIR, false) => self.deactivate(cpu, write.value & INTID, true),
            _ => {}
        }
        0
    }

    /// What `cpu` reads from a register that serves `groups`, and that may `acknowledge` it.
    fn next_interrupt(&mut self, cpu: usize, groups: u32, acknowledge: bool) -> u32 {
        let Some(waiting) = self.most_urgent(cpu) else { return SPURIOUS };
        let state = self.cpu(cpu);
        // As on QEMU, these registers ask only that some group is on.
        if state.interface.settings & 0b11 == 0 || state.interface.is_masked(waiting) {
            return SPURIOUS;
        }
        if groups >> waiting.group & 1 == 0 {
            return if waiting.group == 1 { OTHER_GROUP } else { SPURIOUS };
        }
        if acknowledge && !state.interface.lets_in(waiting) {
            return SPURIOUS;
        }
        let mut none = 0;
        let senders = state.senders.as_flattened_mut().get_mut(waiting.intid as usize);
        let senders = senders.unwrap_or(&mut none);
        let first = senders.trailing_zeros() % 8;
        if acknowledge {
            *senders &= !(1 << first);
            self.activate(cpu, waiting);
            self.follow_senders(cpu);
        }
        first << SENDER | waiting.intid
    }
}
