//! What the witness keeps for each processor and each guest. Each rule has a part of its own.

use crate::arm::tables::{Entry, Regime};
use crate::arm::{Register, Registers, bit, field};
use crate::rules::{caches, context, flush, tlb};
use crate::{Finding, GuestId, Ram};

/// A set of processors, a bit for each.
pub type Cpus = u8;

/// The translation that a processor uses for a guest.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Context {
    pub guest: GuestId,
    /// Its `VMPIDR_EL2`, which tells one virtual processor from another.
    pub vcpu: u64,
    pub vmid: u16,
    pub asid: u16,
    pub stage2: Regime,
    /// The lower and the upper half. One is missing if it is off, or the witness cannot follow it.
    pub halves: [Option<Regime>; 2],
    pub mmu_on: bool,
    pub caches_on: bool,
    pub hcr: u64,
}

impl Context {
    pub fn read(guest: GuestId, stage2: Regime, registers: &mut dyn Registers) -> Self {
        let (sctlr, tcr) = (registers.read(Register::SCTLR_EL1), registers.read(Register::TCR_EL1));
        let bases = [Register::TTBR0_EL1, Register::TTBR1_EL1].map(|it| registers.read(it));
        let mmu_on = bit(sctlr, 0);
        let halves = [Regime::lower(tcr, bases[0]), Regime::upper(tcr, bases[1])];
        // TCR_EL1.A1 says which register has the ASID, and AS how long it is.
        let asid = field(bases[field(tcr, 22, 1) as usize], 48, if bit(tcr, 36) { 16 } else { 8 });
        Self {
            guest,
            vcpu: registers.read(Register::VMPIDR_EL2),
            vmid: vmid(registers),
            asid: asid as u16,
            stage2,
            halves: if mmu_on { halves } else { [None; 2] },
            mmu_on,
            caches_on: mmu_on && bit(sctlr, 2),
            hcr: registers.read(Register::HCR_EL2),
        }
    }

    pub fn half_of(&self, va: u64) -> Option<Regime> {
        self.halves[field(va, 55, 1) as usize]
    }

    /// The stage-1 entry that a walk for `va` finds now, down to the level `last`.
    pub fn entry(&self, va: u64, last: u8, ram: Ram) -> Option<Entry> {
        self.half_of(va)?.walk(va, last, |slot| ram.word(self.stage2.locate(slot, ram)?))
    }

    /// Where `va` leads now.
    pub fn locate(&self, va: u64, ram: Ram) -> Option<u64> {
        let read = |slot| ram.word(self.stage2.locate(slot, ram)?);
        let pa = if self.mmu_on { self.half_of(va)?.translate(va, read)?.0 } else { va };
        self.stage2.locate(pa, ram).filter(|ma| ram.contains(*ma))
    }

    /// `HCR_EL2.FWB`: every access of the guest's goes through the caches, whatever it asks for.
    pub fn is_always_cached(&self) -> bool {
        bit(self.hcr, 46)
    }
}

/// The VMID in `VTTBR_EL2`. `VTCR_EL2.VS` says how long it is.
pub fn vmid(registers: &mut dyn Registers) -> u16 {
    let width = if bit(registers.read(Register::VTCR_EL2), 19) { 16 } else { 8 };
    field(registers.read(Register::VTTBR_EL2), 48, width) as u16
}

#[derive(Default)]
pub struct Cpu {
    /// The guest that is running, unless EL2 is.
    pub running: Option<Context>,
    /// The guest that ran last, and when it left.
    pub last: Option<(Context, u64)>,
    /// The table that `VTTBR_EL2` names, and its guest, if that has ever run.
    pub root: u64,
    pub loaded: Option<GuestId>,
    /// A register of the translation has been written since the last `ISB`.
    pub registers_written: bool,
    /// EL2's MMU and caches are on.
    pub el2_cached: bool,
    /// The last page that EL2's own map was asked for, and its frame.
    pub el2_page: Option<(u64, u64)>,
    /// What the last `DC ZVA` is about to zero in a table: the address, and the instruction's.
    pub zeroing: Option<(u64, crate::Site)>,
    /// When a `DSB` last waited for everything, in every processor's view.
    pub completed: u64,
    pub tlb: tlb::OfCpu,
    pub caches: caches::OfCpu,
    pub sweep: flush::Sweep,
}

#[derive(Default)]
pub struct Guest {
    /// Its stage 2, from its first run.
    pub stage2: Option<Regime>,
    /// It has lost a frame, which is right only if it has ended: this is found if it runs again.
    pub dispossessed: Option<Box<Finding>>,
    /// The processors that run it.
    pub running: Cpus,
    /// Its last `HCR_EL2` had `FWB` set.
    pub always_cached: bool,
    /// It has asked for a reset, and has not started again.
    pub resetting: bool,
    pub tlb: tlb::OfGuest,
    pub caches: caches::OfGuest,
    pub vcpus: context::Vcpus,
}
