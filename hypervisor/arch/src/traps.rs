//! What a guest may not do without the hypervisor hearing of it.

use aarch64_cpu::registers::{
    CNTHCTL_EL2, CNTVOFF_EL2, CPTR_EL2, HCR_EL2, ID_AA64MMFR0_EL1, MDCR_EL2, MIDR_EL1, Readable,
    VMPIDR_EL2, VTCR_EL2, Writeable,
};
use tabique_abi::Kind;

use super::features::Optional;
use super::write_register;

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
    (confined + interrupts + instructions + registers + mmu).value
}

/// The machine's physical address size, in the encoding of `PS` fields, up to 48 bits.
pub fn physical_size() -> u64 {
    ID_AA64MMFR0_EL1.read(ID_AA64MMFR0_EL1::PARange).min(0b101)
}

/// Sets the controls that are the same for every guest. Most are unknown at reset.
pub fn configure(optional: Optional) {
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

    // Debug, trace, profiling and performance counters are not switched, so no guest has them.
    use MDCR_EL2 as D;
    let debug = D::TDA::SET + D::TDOSA::SET + D::TDRA::SET + D::TTRF::SET;
    D.write(debug + D::TPM::SET + D::TPMCR::SET + D::TPMS::SET + D::HPMN.val(D.read(D::HPMN)));

    // The OS lock is set at reset, and would silence the tripwire.
    write_register!("oslar_el1", 0);

    // The reserved ones include TZ and TSM, which trap SVE and SME. Floating point stays on.
    const RES1: u64 = 0x33ff;
    const TRAP_TRACE: u64 = 1 << 20;
    CPTR_EL2.set(RES1 | TRAP_TRACE | CPTR_EL2::TAM::SET.value);
    write_register!("hstr_el2", 0);

    // Guests read both counters, which are equal. The physical timer traps.
    CNTHCTL_EL2.write(CNTHCTL_EL2::EL1PCTEN::SET);
    CNTVOFF_EL2.set(0);

    // Every guest is processor 0 of a machine of its own. Bit 31 is reserved as one.
    write_register!("vpidr_el2", MIDR_EL1.get());
    VMPIDR_EL2.set(1 << 31);

    // In these, a zero traps each feature that is newer than the register itself.
    if optional.fine_grained_traps {
        write_register!("S3_4_C1_C1_4" /* HFGRTR_EL2 */, 0);
        write_register!("S3_4_C1_C1_5" /* HFGWTR_EL2 */, 0);
        write_register!("S3_4_C1_C1_6" /* HFGITR_EL2 */, 0);
        write_register!("S3_4_C3_C1_4" /* HDFGRTR_EL2 */, 0);
        write_register!("S3_4_C3_C1_5" /* HDFGWTR_EL2 */, 0);
    }
    if optional.hcrx {
        write_register!("S3_4_C1_C2_2" /* HCRX_EL2 */, 0);
    }
}
