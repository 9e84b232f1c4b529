//! The interrupt controller: a GICv3 (Arm IHI 0069) or a GICv2 (Arm IHI 0048), with one security
//! state and no LPIs.
//!
//! This file has the state of every interrupt, and finds the one that a processor should take. The
//! guest reaches that state through the distributor, the redistributors and its CPU interface.
//! [`lending`] hands the common cases to the hardware, so that they need no exit.

mod bank;
mod cpu_interface;
mod distributor;
pub mod lending;
mod redistributor;
mod version_2;

use tabique_abi::manifest::MAX_CPUS;

use self::bank::{Bank, SGIS};
use self::cpu_interface::Interface;

/// As on QEMU's board.
const SHARED: usize = 256;
/// The first shared interrupt (SPI). Each processor has its own of those below: SGIs, then PPIs.
const FIRST_SHARED: u32 = 32;
/// What a processor reads when there is nothing to acknowledge.
const SPURIOUS: u32 = 1023;

/// What the GIC keeps for one processor.
#[derive(Clone, Copy, Default)]
struct Cpu {
    private: Bank,
    interface: Interface,
    /// Its redistributor has been woken.
    awake: bool,
    /// The hardware may hold part of this state.
    lent: bool,
    /// Another processor waits to see all of this state, so none may be lent.
    wanted: bool,
    /// The active interrupts whose priority or group may have changed since they were acknowledged.
    /// The hardware would not recognise their end.
    altered: u32,
    /// In a GICv2, for each SGI, a bit for each processor that has sent it.
    senders: [[u8; 4]; 4],
}

/// An interrupt that waits for a processor.
#[derive(Clone, Copy)]
struct Waiting {
    intid: u32,
    priority: u8,
    group: u32,
}

#[derive(Default)]
pub struct Gic {
    /// A bit for each processor whose interrupts have changed since it was last told of them.
    pub stale: u8,
    /// A bit for each processor that there is.
    present: u8,
    version_2: bool,
    /// A bit for each shared bank that has an interrupt active, or pending and enabled.
    busy: u8,
    /// `GICD_CTLR.EnableGrp0` and `EnableGrp1`.
    groups: u32,
    cpus: [Cpu; MAX_CPUS],
    shared: [Bank; SHARED / 32],
    /// Where each shared interrupt goes: four levels of affinity, or in a GICv2 a bit for each
    /// processor.
    routes: [[u32; 32]; SHARED / 32],
}

impl Gic {
    pub(crate) fn reset(&mut self, cpus: u8, version_2: bool) {
        *self = Self::default();
        self.present = ((1u32 << cpus) - 1) as u8;
        self.version_2 = version_2;
        for cpu in &mut self.cpus {
            cpu.interface = Interface::new(version_2);
            cpu.private.edge = SGIS;
            cpu.private.enabled = if version_2 { SGIS } else { 0 };
        }
    }

    #[inline(always)]
    fn cpu(&mut self, cpu: usize) -> &mut Cpu {
        &mut self.cpus[cpu % MAX_CPUS]
    }

    /// The bank in which `cpu` finds `intid`, if there is such an interrupt.
    fn bank(&mut self, cpu: usize, intid: u32) -> Option<&mut Bank> {
        match intid.checked_sub(FIRST_SHARED) {
            None => Some(&mut self.cpu(cpu).private),
            Some(shared) => self.shared.get_mut(shared as usize / 32),
        }
    }

    fn route(&mut self, intid: u32) -> Option<&mut u32> {
        self.routes.as_flattened_mut().get_mut(intid.wrapping_sub(FIRST_SHARED) as usize)
    }

    /// A bit for each processor that the shared interrupt `intid` goes to.
    fn targets(&self, intid: u32) -> u8 {
        let route = self.routes.as_flattened()[intid.wrapping_sub(FIRST_SHARED) as usize % SHARED];
        self.present
            & match self.version_2 {
                true if self.present == 1 => 1,
                true => route as u8,
                false => 1u8.checked_shl(route).unwrap_or(0),
            }
    }

    /// Notes a change in the state of `intid`, if it is shared.
    fn touch(&mut self, intid: u32) {
        let index = intid.wrapping_sub(FIRST_SHARED) as usize / 32;
        if let Some(bank) = self.shared.get(index) {
            let is_busy = bank.pending() & bank.enabled | bank.active != 0;
            self.busy = self.busy & !(1 << index) | u8::from(is_busy) << index;
            self.stale |= self.targets(intid);
        }
    }

    /// Takes the level of the device's output that is wired to the shared interrupt `intid`.
    pub(crate) fn set_line(&mut self, intid: u32, high: bool) {
        let bit = 1 << (intid % 32);
        if let Some(bank) = self.bank(0, intid).filter(|bank| (bank.line & bit != 0) != high) {
            bank.line ^= bit;
            bank.latched |= bit & bank.line & bank.edge;
            self.touch(intid);
        }
    }

    /// Takes the levels of the private interrupts of `cpu`, a bit for each. The edge-triggered ones
    /// among `risen` become pending.
    #[inline(always)]
    pub fn set_private_lines(&mut self, cpu: usize, high: u32, risen: u32) {
        let bank = &mut self.cpu(cpu).private;
        bank.line = high;
        bank.latched |= risen & bank.edge;
    }

    /// The levels that [`Self::set_private_lines`] last took.
    pub fn private_lines(&mut self, cpu: usize) -> u32 {
        self.cpu(cpu).private.line
    }

    /// The most urgent of the interrupts that wait for `cpu`. The lowest number wins a tie.
    fn most_urgent(&self, cpu: usize) -> Option<Waiting> {
        let mut best: Option<Waiting> = None;
        // In a GICv2, an interrupt of a group that is off still stands in the way of the other's.
        let groups = if self.version_2 && self.groups != 0 { 0b11 } else { self.groups };
        let mut banks = u32::from(self.busy) << 1 | 1;
        while banks != 0 {
            let index = banks.trailing_zeros();
            banks &= banks - 1;
            let shared = self.shared.get((index as usize).wrapping_sub(1));
            let bank = shared.unwrap_or(&self.cpus[cpu % MAX_CPUS].private);
            let mut members = bank.pending() & bank.allowed(groups) & !bank.active;
            while members != 0 {
                let intid = 32 * index + members.trailing_zeros();
                members &= members - 1;
                let priority = bank.priority(intid);
                if best.is_none_or(|best| priority < best.priority)
                    && (index == 0 || self.targets(intid) >> (cpu % MAX_CPUS) & 1 != 0)
                {
                    best = Some(Waiting { intid, priority, group: bank.group(intid) });
                }
            }
        }
        best
    }

    /// The interrupt that `cpu` would take now, if its `PSTATE` allowed.
    fn signalled(&self, cpu: usize) -> Option<Waiting> {
        self.most_urgent(cpu).filter(|it| {
            let interface = &self.cpus[cpu % MAX_CPUS].interface;
            (self.groups & interface.settings) >> it.group & 1 != 0 && interface.lets_in(*it)
        })
    }

    /// Whether an interrupt ends a `wfi` on `cpu`.
    pub fn would_wake(&self, cpu: usize) -> bool {
        self.signalled(cpu).is_some()
    }

    /// The write of `request` by `cpu` to `ICC_SGI1R_EL1`, which reaches `either_group`, or to one of
    /// the registers that reach group 0 alone.
    #[inline(always)]
    pub fn send_sgi(&mut self, cpu: usize, request: u64, either_group: bool) {
        /// `Aff3`, `RS`, `Aff2` and `Aff1`. Every processor has zeros there.
        const CLUSTER: u64 = 0x00ff_f0ff_00ff_0000;
        const ALL_OTHERS: u64 = 1 << 40;
        if self.version_2 {
            return;
        }
        let mut targets = self.present
            & match (request & ALL_OTHERS, request & CLUSTER) {
                (0, 0) => request as u8,
                (0, _) => 0,
                _ => !(1 << (cpu % MAX_CPUS)),
            };
        self.stale |= targets;
        let bit = 1 << (request >> 24 & 0xf);
        while targets != 0 {
            let bank = &mut self.cpu(targets.trailing_zeros() as usize).private;
            bank.latched |= if either_group { bit } else { bit & !bank.group1 };
            targets &= targets - 1;
        }
    }

    /// The processor `cpu` loses its power, and with it the state of its CPU interface.
    pub fn power_down(&mut self, cpu: usize) {
        self.cpu(cpu).interface = Interface::new(self.version_2);
        self.cpu(cpu).private.line = 0;
    }
}
