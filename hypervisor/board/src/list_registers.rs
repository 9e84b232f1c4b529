//! What goes in the list registers, from which the processor's virtual CPU interface serves a guest
//! without an exit (Arm IHI 0069, "Virtual interrupt handling and prioritization").
//!
//! They are a cache of [`Interrupts`]: filled before each entry, and folded back at each exit.

use tock_registers::register_bitfields;

use super::interrupts::{Interrupts, Set, assign};

register_bitfields![u64,
    /// `ICH_LR<n>_EL2`.
    pub Entry [
        INTID OFFSET(0) NUMBITS(32) [],
        EXIT_AT_END OFFSET(41) NUMBITS(1) [],
        PRIORITY OFFSET(48) NUMBITS(8) [],
        GROUP1 OFFSET(60) NUMBITS(1) [],
        PENDING OFFSET(62) NUMBITS(1) [],
        ACTIVE OFFSET(63) NUMBITS(1) [],
    ],
    /// `ICH_HCR_EL2`.
    pub Control [
        ENABLE OFFSET(0) NUMBITS(1) [],
        EXIT_AT_UNLISTED_END OFFSET(2) NUMBITS(1) [],
        EXIT_WHEN_NONE_PENDING OFFSET(3) NUMBITS(1) [],
        EXIT_WHEN_GROUP0 OFFSET(4) NUMBITS(2) [On = 0b01, Off = 0b10],
        EXIT_WHEN_GROUP1 OFFSET(6) NUMBITS(2) [On = 0b01, Off = 0b10],
        TRAP_GROUPS OFFSET(11) NUMBITS(2) [],
        TRAP_DEACTIVATION OFFSET(14) NUMBITS(1) [],
        UNLISTED_ENDS OFFSET(27) NUMBITS(5) [],
    ],
    /// `ICH_VMCR_EL2`: the guest's own settings of its CPU interface.
    pub Settings [
        GROUPS OFFSET(0) NUMBITS(2) [],
        GROUP0 OFFSET(0) NUMBITS(1) [],
        GROUP1 OFFSET(1) NUMBITS(1) [],
        SPLIT_END OFFSET(9) NUMBITS(1) [],
        PRIORITY_MASK OFFSET(24) NUMBITS(8) [],
    ],
    /// `ICH_VTR_EL2`.
    pub Shape [
        LAST_REGISTER OFFSET(0) NUMBITS(4) [],
        CAN_TRAP_DEACTIVATION OFFSET(19) NUMBITS(1) [],
        LAST_PREEMPTION_BIT OFFSET(26) NUMBITS(3) [],
        LAST_PRIORITY_BIT OFFSET(29) NUMBITS(3) [],
    ]
];

#[derive(Default)]
pub struct ListRegisters {
    pub shape: u64,
    pub settings: u64,
    /// What each register in use was given.
    entries: [u64; 16],
    used: usize,
    /// The active interrupts that found no room.
    unlisted: Set,
}

impl ListRegisters {
    fn groups(&self, interrupts: &Interrupts) -> u32 {
        interrupts.groups & Settings::GROUPS.read(self.settings) as u32
    }

    /// The interrupts that the guest could acknowledge, but for their priority.
    fn waiting(&self, interrupts: &Interrupts) -> Set {
        let (mut set, groups) = (Set::default(), self.groups(interrupts));
        for (members, bank) in set.iter_mut().zip(&interrupts.banks) {
            *members = bank.forwarded(groups) & !bank.active;
        }
        set
    }

    /// Whether an interrupt ends the guest's `wfi`.
    pub fn would_wake(&self, interrupts: &Interrupts) -> bool {
        let mask = Settings::PRIORITY_MASK.read(self.settings) as u8;
        let first = interrupts.take_most_urgent(&mut self.waiting(interrupts));
        first.is_some_and(|(_, priority)| priority < mask)
    }

    /// Passes `write` each register's number and value, and gives the value for `ICH_HCR_EL2`.
    ///
    /// Pending interrupts go first, so that no number of active ones keeps an urgent one out.
    pub fn fill(&mut self, interrupts: &mut Interrupts, mut write: impl FnMut(usize, u64)) -> u64 {
        let mut waiting = self.waiting(interrupts);
        for (members, bank) in self.unlisted.iter_mut().zip(&interrupts.banks) {
            *members = bank.active;
        }
        let groups = self.groups(interrupts);
        let implemented = !(0x7f >> Shape::LAST_PRIORITY_BIT.read(self.shape));
        let room = Shape::LAST_REGISTER.read(self.shape) as usize + 1;
        for entry in &mut self.entries[..room] {
            let next = interrupts
                .take_most_urgent(&mut waiting)
                .or_else(|| interrupts.take_most_urgent(&mut self.unlisted));
            let Some((intid, priority)) = next else { break };
            let Some((bank, bit)) = interrupts.locate(intid) else { break };
            let has = |state: u32| u64::from(state & bit != 0);
            // The handler will probably lower the line, so that is looked at again when it ends.
            let pending = bank.forwarded(groups) & (bank.latched | !bank.active);
            *entry = (Entry::INTID.val(intid.into())
                + Entry::PRIORITY.val((priority & implemented).into())
                + Entry::GROUP1.val(has(bank.group1))
                + Entry::PENDING.val(has(pending))
                + Entry::ACTIVE.val(has(bank.active))
                + Entry::EXIT_AT_END.val(has(bank.line)))
            .value;
            write(self.used, *entry);
            self.used += 1;
        }

        use Control::{EXIT_WHEN_GROUP0 as G0, EXIT_WHEN_GROUP1 as G1};
        let any = |set: &Set| u64::from(set.iter().any(|members| *members != 0));
        let can_trap = Shape::CAN_TRAP_DEACTIVATION.read(self.shape);
        (Control::ENABLE::SET
            + Control::EXIT_WHEN_NONE_PENDING.val(any(&waiting))
            + Control::EXIT_AT_UNLISTED_END::SET
            + Control::TRAP_DEACTIVATION.val(any(&self.unlisted) & can_trap)
            + if Settings::GROUP0.is_set(self.settings) { G0::Off } else { G0::On }
            + if Settings::GROUP1.is_set(self.settings) { G1::Off } else { G1::On })
        .value
    }

    /// Learns what the guest did. `take` empties a register, and `control` is `ICH_HCR_EL2`.
    pub fn fold(
        &mut self,
        interrupts: &mut Interrupts,
        control: u64,
        mut take: impl FnMut(usize) -> u64,
    ) {
        let used = core::mem::take(&mut self.used);
        for (index, given) in self.entries.iter().take(used).enumerate() {
            let found = take(index);
            if let Some((bank, bit)) = interrupts.locate(Entry::INTID.read(*given) as u32) {
                if Entry::PENDING.is_set(given & !found) {
                    bank.latched &= !bit;
                }
                assign(&mut bank.active, bit, Entry::ACTIVE.is_set(found));
            }
        }
        // Handlers nest, so they end in order of urgency. Only a split deactivation can come in
        // any order, and that traps with the interrupt's number.
        if Settings::SPLIT_END.is_set(self.settings)
            && Shape::CAN_TRAP_DEACTIVATION.is_set(self.shape)
        {
            return;
        }
        for _ in 0..Control::UNLISTED_ENDS.read(control) {
            if let Some((intid, _)) = interrupts.take_most_urgent(&mut self.unlisted) {
                interrupts.deactivate(intid);
            }
        }
    }
}
