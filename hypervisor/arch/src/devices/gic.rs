//! The GICv3. Every interrupt is in group 1, and all but [`KICK`] are level-sensitive.

use core::ops::Range;

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{ICC_SRE_EL2, ICH_HCR_EL2, MPIDR_EL1, Readable, Writeable};
use tabique_abi::Ma;

use crate::{read_register, write_register};

const GICD_CTLR: u64 = 0x0000;
const GICD_IROUTER: u64 = 0x6000;
const GICR_CTLR: u64 = 0x0000;
const GICR_TYPER: u64 = 0x0008;
const GICR_WAKER: u64 = 0x0014;
/// The redistributor's second frame, which has the distributor's layout, for interrupts 0 to 31.
const GICR_SGI_FRAME: u64 = 0x1_0000;
const IGROUPR: u64 = 0x0080;
const ISENABLER: u64 = 0x0100;
const ICENABLER: u64 = 0x0180;
const IPRIORITYR: u64 = 0x0400;

/// `ICH_HCR_EL2.TC`, `TALL0` and `TALL1`: every register of the CPU interface traps.
pub const TRAP_CPU_INTERFACE: u64 = 0b111 << 10;

/// `ICC_SRE_EL1` with `SRE`, `DFB` and `DIB`: no memory-mapped interface, and no bypass.
pub const SYSTEM_REGISTERS_ONLY: u64 = 0b111;

/// An interrupt's number.
pub type Intid = u32;
/// The first shared peripheral interrupt. Those below belong to one processor.
pub const FIRST_SPI: Intid = 32;

/// The software interrupt by which one processor makes another look at its work.
pub const KICK: Intid = 0;

/// The distributor, and one processor's redistributor.
#[derive(Clone, Copy)]
pub struct Gic {
    distributor: Ma,
    redistributor: Ma,
}

fn read<T>(register: Ma) -> T {
    // SAFETY: `Gic::new` was promised a GIC there, and each register is read at its own width.
    unsafe { (register.0 as *const T).read_volatile() }
}

fn write<T>(register: Ma, value: T) {
    // SAFETY: as for `read`.
    unsafe { (register.0 as *mut T).write_volatile(value) }
}

/// `Aff3` and `Aff2` to `Aff0`, where `MPIDR_EL1` and `GICD_IROUTER` have them.
pub fn affinity() -> u64 {
    MPIDR_EL1.get() & 0xff_00ff_ffff
}

impl Gic {
    /// Not yet found. Nothing uses it before boot replaces it.
    pub const ABSENT: Self = Self { distributor: Ma(0), redistributor: Ma(0) };

    /// Turns the GIC on for this processor, with every private interrupt disabled.
    ///
    /// # Safety
    /// These are a GICv3's registers, mapped as device memory.
    pub unsafe fn new(distributor: Ma, redistributors: Range<Ma>) -> Option<Self> {
        const AFFINITY_ROUTING: u32 = 1 << 4;
        const ENABLE_GROUP_1: u32 = 1 << 1;
        const WRITE_PENDING: u32 = 1 << 31;
        const PROCESSOR_SLEEP: u32 = 1 << 1;
        const CHILDREN_ASLEEP: u32 = 1 << 2;

        let gic = Self { distributor, redistributor: own_redistributor(redistributors)? };
        write(distributor + GICD_CTLR, AFFINITY_ROUTING | ENABLE_GROUP_1);
        while read::<u32>(distributor + GICD_CTLR) & WRITE_PENDING != 0 {}
        let waker = gic.redistributor + GICR_WAKER;
        write(waker, read::<u32>(waker) & !PROCESSOR_SLEEP);
        while read::<u32>(waker) & CHILDREN_ASLEEP != 0 {}
        gic.disable_private(u32::MAX);

        // ICC_SRE_EL1 is not switched, so it is set once, and ENABLE stays clear to trap it.
        ICC_SRE_EL2.write(ICC_SRE_EL2::SRE::SET);
        barrier::isb(barrier::SY);
        write_register!("icc_sre_el1", SYSTEM_REGISTERS_ONLY);
        write_register!("icc_pmr_el1", 0xff);
        // EOImode: ending an interrupt only drops its priority, so that a guest can deactivate it.
        write_register!("icc_ctlr_el1", 1 << 1);
        write_register!("icc_igrpen1_el1", 1);
        ICH_HCR_EL2.set(TRAP_CPU_INTERFACE);
        Some(gic)
    }

    /// The registers of this processor's private interrupts, in the distributor's layout.
    #[inline(always)]
    pub fn private_registers(self) -> Ma {
        self.redistributor + GICR_SGI_FRAME
    }

    pub fn enable(self, intid: Intid) {
        const PRIORITY: u8 = 0x80;
        let registers =
            if intid < FIRST_SPI { self.redistributor + GICR_SGI_FRAME } else { self.distributor };
        let (word, bit) = (u64::from(intid / 32) * 4, 1u32 << (intid % 32));
        write(registers + IGROUPR + word, read::<u32>(registers + IGROUPR + word) | bit);
        write(registers + IPRIORITYR + intid.into(), PRIORITY);
        if intid >= FIRST_SPI {
            write(registers + GICD_IROUTER + u64::from(intid) * 8, affinity());
        }
        write(registers + ISENABLER + word, bit);
    }

    /// Disables the private interrupts whose bits are set.
    #[inline]
    pub fn disable_private(self, intids: u32) {
        const WRITE_PENDING: u32 = 1 << 3;
        write(self.redistributor + GICR_SGI_FRAME + ICENABLER, intids);
        while read::<u32>(self.redistributor + GICR_CTLR) & WRITE_PENDING != 0 {}
    }
}

fn own_redistributor(mut all: Range<Ma>) -> Option<Ma> {
    const VIRTUAL_LPIS: u64 = 1 << 1;
    const LAST: u64 = 1 << 4;
    let packed_affinity = affinity() >> 32 << 24 | affinity() & 0xff_ffff;
    while !all.is_empty() {
        let typer: u64 = read(all.start + GICR_TYPER);
        if typer >> 32 == packed_affinity {
            return Some(all.start);
        }
        if typer & LAST != 0 {
            break;
        }
        all.start = all.start + GICR_SGI_FRAME * if typer & VIRTUAL_LPIS == 0 { 2 } else { 4 };
    }
    None
}

/// Takes the most urgent pending interrupt, and lets others in. It stays active until [`deactivate`].
#[inline(always)]
pub fn acknowledge() -> Option<Intid> {
    const FIRST_SPECIAL: u64 = 1020;
    let intid = read_register!("icc_iar1_el1");
    (intid < FIRST_SPECIAL).then(|| {
        write_register!("icc_eoir1_el1", intid);
        // The drop of priority must come before any deactivation.
        barrier::isb(barrier::SY);
        intid as Intid
    })
}

/// From now on the interrupt comes again, unless its cause has gone.
#[inline(always)]
pub fn deactivate(intid: Intid) {
    write_register!("icc_dir_el1", intid.into());
}

/// Sends [`KICK`] to each of the processors with these `affinities` whose bit is set in `chosen`.
#[cold]
pub fn interrupt_processors(affinities: &[u64; 8], chosen: u8) {
    // What they are to see must be visible before they are interrupted.
    barrier::dsb(barrier::ISHST);
    for (index, affinity) in affinities.iter().enumerate() {
        if chosen >> index & 1 != 0 {
            let [aff0, aff1, aff2, _, aff3, ..] = affinity.to_le_bytes().map(u64::from);
            let cluster = aff3 << 48 | aff2 << 32 | aff1 << 16 | (aff0 / 16) << 44;
            write_register!("icc_sgi1r_el1", cluster | u64::from(KICK) << 24 | 1 << (aff0 % 16));
        }
    }
    barrier::isb(barrier::SY);
}

/// Sleeps until an interrupt is pending. EL2's own mask does not keep it asleep.
pub fn wait_for_interrupt() {
    barrier::dsb(barrier::SY);
    barrier::isb(barrier::SY);
    aarch64_cpu::asm::wfi();
}
