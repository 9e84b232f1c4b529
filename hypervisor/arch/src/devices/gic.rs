//! The GICv3. Every interrupt is in group 1.
//!
//! A loader may leave any interrupt enabled, pending or active, and any priority running. So all
//! that we rely on is reset.

use core::ops::Range;

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{ICC_SRE_EL2, MPIDR_EL1, Readable, Writeable};
use tabique_abi::Ma;

use super::virtual_gic;
use crate::{read_register, write_register};

const GICD_CTLR: u64 = 0x0000;
const GICD_TYPER: u64 = 0x0004;
const GICD_IROUTER: u64 = 0x6000;
const GICR_CTLR: u64 = 0x0000;
const GICR_TYPER: u64 = 0x0008;
const GICR_WAKER: u64 = 0x0014;
/// The redistributor's second frame, which has the distributor's layout, for interrupts 0 to 31.
const GICR_SGI_FRAME: u64 = 0x1_0000;
const IGROUPR: u64 = 0x0080;
const ISENABLER: u64 = 0x0100;
const ICENABLER: u64 = 0x0180;
const ISPENDR: u64 = 0x0200;
const ICPENDR: u64 = 0x0280;
const ISACTIVER: u64 = 0x0300;
const ICACTIVER: u64 = 0x0380;
const IPRIORITYR: u64 = 0x0400;
const ICFGR: u64 = 0x0c00;
/// The distributor's `ICENABLER` for the extended range of shared interrupts.
const ICENABLER_EXTENDED: u64 = 0x1400;

/// That of every interrupt but the EL2 timer's.
const PRIORITY: u8 = 0x80;
const URGENT: u8 = 0x40;

/// `ICC_SRE_EL1` with `SRE`, `DFB` and `DIB`: no memory-mapped interface, and no bypass.
const SYSTEM_REGISTERS_ONLY: u64 = 0b111;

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

/// Where a GIC's registers are.
#[derive(Clone, Default)]
pub struct Layout {
    pub distributor: Range<Ma>,
    /// The stretches that hold redistributors. Those that are not used are empty.
    pub redistributors: [Range<Ma>; 4],
    /// The distance between two of them, or 0 if they follow each other.
    pub stride: u64,
}

fn control_distributor(distributor: Ma, value: u32) {
    const WRITE_PENDING: u32 = 1 << 31;
    write(distributor + GICD_CTLR, value);
    while read::<u32>(distributor + GICD_CTLR) & WRITE_PENDING != 0 {}
}

/// Leaves the 32 interrupts that have the bits at `registers` disabled, idle and in group 1.
fn silence(registers: Ma) {
    for array in [ICENABLER, ICPENDR, ICACTIVER, IGROUPR] {
        write(registers + array, u32::MAX);
    }
}

/// Turns the distributor on, with every shared interrupt disabled. One processor does this, first.
///
/// # Safety
/// These are a GICv3's registers, mapped as device memory.
pub unsafe fn reset_distributor(layout: &Layout) {
    const AFFINITY_ROUTING: u32 = 1 << 4;
    const ENABLE_GROUP_1: u32 = 1 << 1;
    const HAS_EXTENDED: u32 = 1 << 8;
    let distributor = layout.distributor.start;
    // Affinity routing may come on only while both groups are off, and may never go off.
    control_distributor(distributor, read::<u32>(distributor + GICD_CTLR) & AFFINITY_ROUTING);
    control_distributor(distributor, AFFINITY_ROUTING);
    let typer: u32 = read(distributor + GICD_TYPER);
    for word in 1..u64::from(typer & 0x1f) + 1 {
        silence(distributor + 4 * word);
    }
    for word in 0..if typer & HAS_EXTENDED == 0 { 0 } else { u64::from(typer >> 27) + 1 } {
        write(distributor + ICENABLER_EXTENDED + 4 * word, u32::MAX);
    }
    control_distributor(distributor, AFFINITY_ROUTING | ENABLE_GROUP_1);
}

impl Gic {
    /// Turns the GIC on for this processor, with every private interrupt disabled.
    ///
    /// # Safety
    /// As for [`reset_distributor`].
    pub unsafe fn new(layout: &Layout) -> Option<Self> {
        const PROCESSOR_SLEEP: u32 = 1 << 1;
        const CHILDREN_ASLEEP: u32 = 1 << 2;
        const ONE_SECURITY_STATE: u32 = 1 << 6;

        let mut stretches = layout.redistributors.iter();
        let redistributor =
            stretches.find_map(|it| own_redistributor(it.clone(), layout.stride))?;
        let gic = Self { distributor: layout.distributor.start, redistributor };
        let waker = redistributor + GICR_WAKER;
        write(waker, read::<u32>(waker) & !PROCESSOR_SLEEP);
        while read::<u32>(waker) & CHILDREN_ASLEEP != 0 {}
        // No LPIs, if the GIC lets them be turned off.
        write(redistributor + GICR_CTLR, 0u32);
        silence(gic.private_registers());
        for word in 0..8 {
            let priorities = u32::from_le_bytes([PRIORITY; 4]);
            write(gic.private_registers() + IPRIORITYR + 4 * word, priorities);
        }
        gic.set_edges(0, 0);

        // ICC_SRE_EL1 is not switched, so it is set once, and ENABLE stays clear to trap it.
        ICC_SRE_EL2.write(ICC_SRE_EL2::SRE::SET);
        barrier::isb(barrier::SY);
        write_register!("icc_sre_el1", SYSTEM_REGISTERS_ONLY);
        write_register!("icc_pmr_el1", 0xff);
        // EOImode: ending an interrupt only drops its priority, so that a guest can deactivate it.
        write_register!("icc_ctlr_el1", 1 << 1);
        write_register!("icc_bpr1_el1", 0);
        // With two security states, group 0 is the firmware's, and touching it would trap.
        reset_priorities(read::<u32>(gic.distributor + GICD_CTLR) & ONE_SECURITY_STATE != 0);
        write_register!("icc_igrpen1_el1", 1);
        virtual_gic::reset();
        Some(gic)
    }

    /// The registers of this processor's private interrupts, in the distributor's layout.
    #[inline(always)]
    fn private_registers(self) -> Ma {
        self.redistributor + GICR_SGI_FRAME
    }

    /// Enables a level-sensitive interrupt, and has it come to this processor.
    pub fn enable(self, intid: Intid) {
        if intid < FIRST_SPI {
            return self.enable_private(1 << intid);
        }
        let (registers, number) = (self.distributor, u64::from(intid));
        let triggers = registers + ICFGR + number / 16 * 4;
        write(triggers, read::<u32>(triggers) & !(2 << (intid % 16 * 2)));
        write(registers + IPRIORITYR + number, PRIORITY);
        write(registers + GICD_IROUTER + number * 8, affinity());
        write(registers + ISENABLER + number / 32 * 4, 1u32 << (intid % 32));
    }

    /// Enables the one private interrupt that ends [`wait_for_urgent_interrupt`].
    pub fn enable_urgent(self, intid: Intid) {
        write(self.private_registers() + IPRIORITYR + intid.into(), URGENT);
        self.enable(intid);
    }

    /// Enables the private interrupts whose bits are set. The methods below take bits too.
    #[inline(always)]
    pub fn enable_private(self, intids: u32) {
        write(self.private_registers() + ISENABLER, intids);
    }

    #[inline]
    pub fn disable_private(self, intids: u32) {
        const WRITE_PENDING: u32 = 1 << 3;
        write(self.private_registers() + ICENABLER, intids);
        while read::<u32>(self.redistributor + GICR_CTLR) & WRITE_PENDING != 0 {}
    }

    /// Makes some active, which keeps them from coming, and others inactive.
    pub fn set_active(self, active: u32, inactive: u32) {
        write(self.private_registers() + ISACTIVER, active);
        write(self.private_registers() + ICACTIVER, inactive);
        // A guest may deactivate one by a system register, which nothing else orders after these.
        barrier::dsb(barrier::ST);
    }

    /// Clears the pending state that an edge gave to any of `intids`, and says which had it.
    pub fn take_pending(self, intids: u32) -> u32 {
        let pending = read::<u32>(self.private_registers() + ISPENDR) & intids;
        write(self.private_registers() + ICPENDR, pending);
        pending
    }

    /// Makes `edges` edge-triggered, and the other PPIs level-sensitive. That may change only while
    /// they are disabled, so those that are `enabled` go off meanwhile.
    pub fn set_edges(self, edges: u32, enabled: u32) {
        self.disable_private(enabled);
        let fields = (0..16).fold(0, |all, ppi| all | (edges >> (16 + ppi) & 1) << (2 * ppi + 1));
        write::<u32>(self.private_registers() + ICFGR + 4, fields);
        self.take_pending(enabled);
        self.enable_private(enabled);
    }
}

/// No handler is running. There are more registers for more bits of priority.
fn reset_priorities(has_group_0: bool) {
    let bits = (read_register!("icc_ctlr_el1") >> 8 & 0b111) + 1;
    if has_group_0 {
        write_register!("icc_igrpen0_el1", 0);
    }
    macro_rules! empty {
        ($($least:literal $group0:literal $group1:literal)+) => {$(
            if bits >= $least {
                if has_group_0 {
                    write_register!($group0, 0);
                }
                write_register!($group1, 0);
            }
        )+};
    }
    empty!(1 "icc_ap0r0_el1" "icc_ap1r0_el1" 6 "icc_ap0r1_el1" "icc_ap1r1_el1");
    empty!(7 "icc_ap0r2_el1" "icc_ap1r2_el1" 7 "icc_ap0r3_el1" "icc_ap1r3_el1");
}

fn own_redistributor(mut all: Range<Ma>, stride: u64) -> Option<Ma> {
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
        let size = GICR_SGI_FRAME * if typer & VIRTUAL_LPIS == 0 { 2 } else { 4 };
        all.start = all.start + size.max(stride);
    }
    None
}

/// Takes the most urgent pending interrupt, and lets others in. It stays active until [`deactivate`].
#[inline(always)]
pub fn acknowledge() -> Option<Intid> {
    const SPECIAL: Range<u64> = 1020..1024;
    let intid = read_register!("icc_iar1_el1");
    (!SPECIAL.contains(&intid)).then(|| {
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

/// The same, with all but the urgent interrupt left waiting.
pub fn wait_for_urgent_interrupt() {
    write_register!("icc_pmr_el1", PRIORITY.into());
    wait_for_interrupt();
    write_register!("icc_pmr_el1", 0xff);
    barrier::dsb(barrier::SY);
}
