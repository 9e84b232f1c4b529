//! What a guest may not do without the hypervisor hearing of it.
//!
//! Every extension up to Armv9.5 that gives EL1 or EL0 state is switched, or is in this table.
//!
//! | Trapped or disabled by | Extensions |
//! |---|---|
//! | `HCR_EL2` | pointer authentication, MTE, `SCXTNUM`, TME, LORegions, RAS records, `ACTLR_EL1` |
//! | `MDCR_EL2` | debug, the PMU, SPE, TRBE, trace filters |
//! | `CPTR_EL2` | SVE, SME, AMU, trace |
//! | `CNTHCTL_EL2` | the physical timer |
//! | `HCRX_EL2` | LS64, MOPS, `TCR2`, `SCTLR2`, D128, GCS, `FPMR`, PAuth_LR |
//! | the first fine-grained traps | BRBE, S1PIE, S1POE, S2POE, AIE, THE, GCS, `ACCDATA`, `SMPRI` |
//! | the second | PFAR, SPMU, ITE, SEBEP, PMU snapshots and instruction counter, `MDSELR`, STEP2 |
//! | `MPAM2_EL2`, `MPAMHCR_EL2` | MPAM |

use aarch64_cpu::registers::{
    CNTHCTL_EL2, CNTVOFF_EL2, CPTR_EL2, HCR_EL2, ID_AA64MMFR0_EL1, MDCR_EL2, MIDR_EL1, Readable,
    VMPIDR_EL2, VTCR_EL2, Writeable,
};
use tabique_abi::Kind;

use super::{debug, features, read_register, write_register};

/// A guest's `HCR_EL2`. Pointer authentication, memory tags and `SCXTNUM` trap by their zeros.
pub fn hcr(kind: Kind) -> u64 {
    use HCR_EL2 as H;
    // SWIO turns a guest's invalidation by set and way, which could discard another's dirty lines,
    // into a clean as well. PTW keeps its table walks out of device memory.
    let confined = H::VM::Enable + H::RW::EL1IsAarch64 + H::SWIO::SET + H::PTW::SET;
    // With these, the guest's own masks do not hold off the hypervisor's interrupts.
    let interrupts = H::IMO::SET + H::FMO::SET + H::AMO::SET;
    let instructions = H::TWI::SET + H::TSC::SET;
    let registers = H::TID3::SET + H::TACR::SET + H::TIDCP::SET + H::TLOR::SET + H::TERR::SET;
    // `unmodified/registers.rs` says why that kind starts with both.
    let mmu = H::TVM.val(u64::from(kind != Kind::Trusted))
        + H::TSW.val(u64::from(kind == Kind::Unmodified));
    // With FWB a guest cannot map a page both cacheable and not, which would show it evictions.
    let cacheable = H::FWB.val(features::forces_write_back().into());
    (confined + interrupts + instructions + registers + mmu + cacheable).value
}

/// What `HCR_EL2` gains for a guest with several virtual processors. `FB` and `BSU` make its local
/// maintenance and barriers reach wherever it has run, and `TWE` ends a turn that waits for a lock.
pub const SEVERAL_PROCESSORS: u64 = 1 << 9 | 0b01 << 10 | 1 << 14;

/// `VMPIDR_EL2` for the virtual processor `index`. Bit 31 is reserved as one.
pub fn set_processor_number(index: usize) {
    VMPIDR_EL2.set(1 << 31 | index as u64);
}

/// The machine's physical address size, in the encoding of `PS` fields, up to 48 bits.
pub fn physical_size() -> u64 {
    ID_AA64MMFR0_EL1.read(ID_AA64MMFR0_EL1::PARange).min(0b101)
}

/// Sets the controls that are the same for every guest. Most are unknown at reset.
pub fn configure() {
    VTCR_EL2.write(
        VTCR_EL2::RES1::SET
            + VTCR_EL2::PS.val(physical_size())
            + VTCR_EL2::T0SZ.val(25)
            + VTCR_EL2::SL0::Granule4KBLevel1
            + VTCR_EL2::TG0::Granule4KB
            + VTCR_EL2::SH0::Inner
            + VTCR_EL2::ORGN0::NormalWBRAWA
            + VTCR_EL2::IRGN0::NormalWBRAWA,
    );

    // Debug, trace, profiling and performance counters trap. Only an unmodified guest's debug
    // registers are then emulated.
    use MDCR_EL2 as D;
    let debugging = D::TDA::SET + D::TDOSA::SET + D::TDRA::SET + D::TTRF::SET;
    D.write(debugging + D::TPM::SET + D::TPMCR::SET + D::TPMS::SET + D::HPMN.val(D.read(D::HPMN)));

    debug::clear();

    // The reserved ones include TZ and TSM, which trap SVE and SME. Floating point stays on.
    const RES1: u64 = 0x33ff;
    const TRAP_TRACE: u64 = 1 << 20;
    CPTR_EL2.set(RES1 | TRAP_TRACE | CPTR_EL2::TAM::SET.value);
    write_register!("hstr_el2", 0);

    // Guests read both counters, which are equal. The physical timer traps.
    CNTHCTL_EL2.write(CNTHCTL_EL2::EL1PCTEN::SET);
    CNTVOFF_EL2.set(0);

    // Every guest is processor 0 of a machine of its own.
    write_register!("vpidr_el2", MIDR_EL1.get());
    set_processor_number(0);

    // In these, a zero traps each feature that is newer than the register itself.
    if features::fine_grained_traps() >= 1 {
        write_register!("S3_4_C1_C1_4" /* HFGRTR_EL2 */, 0);
        write_register!("S3_4_C1_C1_5" /* HFGWTR_EL2 */, 0);
        write_register!("S3_4_C1_C1_6" /* HFGITR_EL2 */, 0);
        write_register!("S3_4_C3_C1_4" /* HDFGRTR_EL2 */, 0);
        write_register!("S3_4_C3_C1_5" /* HDFGWTR_EL2 */, 0);
    }
    if features::fine_grained_traps() >= 2 {
        write_register!("S3_4_C3_C1_0" /* HDFGRTR2_EL2 */, 0);
        write_register!("S3_4_C3_C1_1" /* HDFGWTR2_EL2 */, 0);
        write_register!("S3_4_C3_C1_2" /* HFGRTR2_EL2 */, 0);
        write_register!("S3_4_C3_C1_3" /* HFGWTR2_EL2 */, 0);
        write_register!("S3_4_C3_C1_7" /* HFGITR2_EL2 */, 0);
    }
    if features::has_hcrx() {
        write_register!("S3_4_C1_C2_2" /* HCRX_EL2 */, 0);
    }
    if features::has_mpam() {
        confine_mpam();
    }
}

/// Puts every guest in the default partition of the caches, and keeps it there. QEMU has no MPAM.
fn confine_mpam() {
    const HAS_HCR: u64 = 1 << 17;
    const HAS_TIDR: u64 = 1 << 58;
    const TRAP_EL1_AND_EL0: u64 = 0b11 << 48;
    const TRAP_MPAMIDR: u64 = 1 << 31;
    let has = read_register!("S3_0_C10_C4_4" /* MPAMIDR_EL1 */);
    write_register!("S3_0_C10_C5_0" /* MPAM1_EL1 */, 0);
    write_register!("S3_0_C10_C5_1" /* MPAM0_EL1 */, 0);
    // `TIDR` has the same bit as `HAS_TIDR`.
    write_register!("S3_4_C10_C5_0" /* MPAM2_EL2 */, TRAP_EL1_AND_EL0 | has & HAS_TIDR);
    if has & HAS_HCR != 0 {
        write_register!("S3_4_C10_C4_0" /* MPAMHCR_EL2 */, TRAP_MPAMIDR);
    }
}
