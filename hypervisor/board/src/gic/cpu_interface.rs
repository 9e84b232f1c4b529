//! The CPU interface in software: masking, preemption, acknowledging and ending.

use tock_registers::fields::Field;
use tock_registers::register_bitfields;

use super::{Gic, SPURIOUS, Waiting};
use crate::register::Write;

register_bitfields![u32,
    /// A guest's settings of its CPU interface, as `ICH_VMCR_EL2` holds them. The low bits are
    /// also those of a GICv2's `GICC_CTLR`.
    pub Settings [
        GROUP0 OFFSET(0) NUMBITS(1) [],
        GROUP1 OFFSET(1) NUMBITS(1) [],
        ACKNOWLEDGE_BOTH OFFSET(2) NUMBITS(1) [],
        GROUP0_IS_FIQ OFFSET(3) NUMBITS(1) [],
        COMMON_POINT OFFSET(4) NUMBITS(1) [],
        SPLIT_END OFFSET(9) NUMBITS(1) [],
        POINT1 OFFSET(18) NUMBITS(3) [],
        POINT0 OFFSET(21) NUMBITS(3) [],
        PRIORITY_MASK OFFSET(24) NUMBITS(8) [],
    ]
];

type Setting = Field<u32, Settings::Register>;

/// The running priority when nothing is active.
const IDLE: u8 = 0xff;

#[derive(Clone, Copy, Default)]
pub struct Interface {
    pub settings: u32,
    /// A bit for each level of preemption at which a handler runs, in each group.
    pub levels: [[u32; 2]; 4],
    /// How many low bits of a priority never count for preemption.
    ignored_bits: u8,
}

impl Interface {
    /// As on QEMU, a GICv3 has 32 levels of preemption, and a GICv2 has 128.
    pub fn new(version_2: bool) -> Self {
        let ignored_bits = if version_2 { 1 } else { 3 };
        let settings = Settings::POINT0.val(ignored_bits - 1)
            + Settings::POINT1.val(ignored_bits)
            + Settings::GROUP0_IS_FIQ.val((!version_2).into());
        Self { settings: settings.value, ignored_bits: ignored_bits as u8, ..Self::default() }
    }

    /// Applies `write` to one setting, and gives its value.
    #[inline(always)]
    pub fn setting(&mut self, field: Setting, write: Write) -> u32 {
        let placed = Write { value: write.value << field.shift, mask: write.mask << field.shift };
        field.read(placed.to(&mut self.settings, field.mask << field.shift))
    }

    /// The same for the binary point of `group`, which has a least value.
    pub fn point(&mut self, group: u32, write: Write) -> u32 {
        let least = u32::from(self.ignored_bits) - 1 + group;
        let field = if group == 0 { Settings::POINT0 } else { Settings::POINT1 };
        self.setting(field, Write { value: (write.value & 7).max(least), ..write })
    }

    pub fn has_enabled(&self, group: u32) -> bool {
        self.settings >> group & 1 != 0
    }

    /// The bits of a priority in `group` that decide whether it preempts.
    fn preempting_bits(&self, group: u32) -> u8 {
        let point = match group == 0 || Settings::COMMON_POINT.is_set(self.settings) {
            true => Settings::POINT0.read(self.settings) + 1,
            false => Settings::POINT1.read(self.settings),
        };
        (0xffu32 << point) as u8
    }

    /// The priority of the most urgent handler that runs.
    pub fn running(&self) -> u8 {
        let mut level = 0;
        for [group0, group1] in self.levels {
            level += (group0 | group1).trailing_zeros();
            if group0 | group1 != 0 {
                return (level << self.ignored_bits) as u8;
            }
        }
        IDLE
    }

    /// The bits of both groups that have the level of `priority`, and its bit among them.
    fn level(&mut self, priority: u8) -> (&mut [u32; 2], u32) {
        let level = usize::from(priority) >> self.ignored_bits;
        (&mut self.levels[level / 32 % 4], 1 << (level % 32))
    }

    pub fn is_masked(&self, waiting: Waiting) -> bool {
        u32::from(waiting.priority) >= Settings::PRIORITY_MASK.read(self.settings)
    }

    /// Whether an interrupt is urgent enough for the processor to be told of it.
    pub fn lets_in(&self, waiting: Waiting) -> bool {
        // The two agree unless the groups have different binary points. Then QEMU's GICv2 differs.
        let bits = if self.ignored_bits == 1 { 0xff } else { self.preempting_bits(waiting.group) };
        let running = self.running();
        !self.is_masked(waiting) && (running == IDLE || waiting.priority & bits < running & bits)
    }
}

impl Gic {
    pub(super) fn activate(&mut self, cpu: usize, Waiting { intid, priority, group }: Waiting) {
        let interface = &mut self.cpu(cpu).interface;
        let (levels, bit) = interface.level(priority & interface.preempting_bits(group));
        levels[group as usize % 2] |= bit;
        if let Some(bank) = self.bank(cpu, intid) {
            bank.latched &= !(1 << (intid % 32));
            bank.active |= 1 << (intid % 32);
        }
        self.touch(intid);
    }

    /// Ends the most urgent handler, if it is in one of `groups`, which has a bit for each.
    pub(super) fn end(&mut self, cpu: usize, groups: u32, intid: u32) {
        let exists = self.bank(cpu, intid).is_some();
        let interface = &mut self.cpu(cpu).interface;
        let running = interface.running();
        let (levels, bit) = interface.level(running);
        let group = usize::from(levels[0] & bit == 0);
        if exists && running != IDLE && groups >> group & 1 != 0 {
            levels[group] &= !bit;
            self.deactivate(cpu, intid, false);
        }
    }

    /// Makes `intid` inactive, if the guest has asked for that to be a `separate` step, or not.
    pub(super) fn deactivate(&mut self, cpu: usize, intid: u32, separate: bool) {
        if Settings::SPLIT_END.is_set(self.cpu(cpu).interface.settings) == separate
            && let Some(bank) = self.bank(cpu, intid)
        {
            bank.active &= !(1 << (intid % 32));
            self.touch(intid);
        }
    }

    /// An access by `cpu` to the `ICC_*_EL1` register with this `CRn`, `CRm` and `op2`: a write, if
    /// there is something `stored`. `None` if the access is undefined.
    pub fn system_register(
        &mut self,
        cpu: usize,
        name: (u8, u8, u8),
        stored: Option<u64>,
    ) -> Option<u32> {
        /// `ICC_CTLR_EL1`: `A3V`, 24-bit interrupt numbers, and 5 bits of priority.
        const ABILITIES: u32 = 1 << 15 | 1 << 11 | 4 << 8;
        /// `ICC_SRE_EL1`: no memory-mapped interface, and no bypass.
        const SYSTEM_REGISTERS_ONLY: u32 = 0b111;
        const PRIORITY_BITS: u32 = 0xf8;

        if self.version_2 {
            return None;
        }
        let write = stored.map_or(Write::NONE, |value| Write::whole(value as u32));
        let (intid, group) = (write.value & 0xff_ffff, u32::from(name.1 != 8));
        let interface = &mut self.cpu(cpu).interface;
        Some(match (name, write.is_read()) {
            // PMR
            ((4, 6, 0), _) => interface.setting(
                Settings::PRIORITY_MASK,
                Write { value: write.value & PRIORITY_BITS, ..write },
            ),
            // IAR0 and IAR1
            ((12, 8 | 12, 0), true) => {
                let waiting = self.signalled(cpu).filter(|it| it.group == group);
                waiting.inspect(|it| self.activate(cpu, *it)).map_or(SPURIOUS, |it| it.intid)
            }
            // EOIR0 and EOIR1
            ((12, 8 | 12, 1), false) => {
                self.end(cpu, 1 << group, intid);
                0
            }
            // HPPIR0 and HPPIR1
            ((12, 8 | 12, 2), true) => {
                let is_enabled = interface.has_enabled(group);
                let waiting = self.most_urgent(cpu).filter(|it| it.group == group && is_enabled);
                waiting.map_or(SPURIOUS, |it| it.intid)
            }
            // BPR1, while it follows BPR0; then both
            ((12, 12, 3), _) if Settings::COMMON_POINT.is_set(interface.settings) => {
                (Settings::POINT0.read(interface.settings) + 1).min(7)
            }
            ((12, 8 | 12, 3), _) => interface.point(group, write),
            // AP0R0 and AP1R0
            ((12, 8, 4) | (12, 9, 0), _) => {
                write.to(&mut interface.levels[0][group as usize], u32::MAX)
            }
            // DIR
            ((12, 11, 1), false) => {
                self.deactivate(cpu, intid, true);
                0
            }
            // RPR
            ((12, 11, 3), true) => interface.running().into(),
            // CTLR
            ((12, 12, 4), _) => {
                let second_bit = Write { value: write.value >> 1, ..write };
                ABILITIES
                    | interface.setting(Settings::COMMON_POINT, write)
                    | interface.setting(Settings::SPLIT_END, second_bit) << 1
            }
            // SRE, IGRPEN0 and IGRPEN1
            ((12, 12, 5), _) => SYSTEM_REGISTERS_ONLY,
            ((12, 12, 6), _) => interface.setting(Settings::GROUP0, write),
            ((12, 12, 7), _) => interface.setting(Settings::GROUP1, write),
            _ => return None,
        })
    }
}
