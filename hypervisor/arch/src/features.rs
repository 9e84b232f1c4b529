//! Which extensions the processor has, and which of them a guest is told of.

use core::arch::{asm, global_asm};

use super::syndrome::Register;

/// The `CRm` and `op2` of ID registers. Those of AArch32 come first.
const PFR0_32: (u8, u8) = (1, 0);
const PFR1_32: (u8, u8) = (1, 1);
const DFR0_32: (u8, u8) = (1, 2);
const MMFR4_32: (u8, u8) = (2, 6);
const PFR2_32: (u8, u8) = (3, 4);
const PFR0: (u8, u8) = (4, 0);
const PFR1: (u8, u8) = (4, 1);
const DFR0: (u8, u8) = (5, 0);
const ISAR0: (u8, u8) = (6, 0);
const ISAR1: (u8, u8) = (6, 1);
const MMFR0: (u8, u8) = (7, 0);
const MMFR1: (u8, u8) = (7, 1);
const MMFR2: (u8, u8) = (7, 2);
const MMFR4: (u8, u8) = (7, 4);

// MRS names its register in the instruction, so each ID register needs a stub of its own.
global_asm!(
    ".section .text.id_registers, \"ax\"",
    ".balign 4",
    ".global id_registers",
    "id_registers:",
    ".irp crm, 1, 2, 3, 4, 5, 6, 7",
    ".irp op2, 0, 1, 2, 3, 4, 5, 6, 7",
    "mrs x0, S3_0_C0_C\\crm\\()_\\op2",
    "ret",
    ".endr",
    ".endr",
);

/// The real ID register with this `CRm`, from 1 to 7, and `op2`. Unallocated ones read as zero.
fn real((crm, op2): (u8, u8)) -> u64 {
    assert!((1..8).contains(&crm) && op2 < 8);
    let value;
    // SAFETY: the offset is that of one of the stubs above, which writes only x0.
    unsafe {
        asm!(
            "adr x30, id_registers", "add x30, x30, x0", "blr x30",
            inout("x0") u64::from((crm - 1) * 8 + op2) * 8 => value, out("x30") _, options(nomem, nostack),
        );
    }
    value
}

/// The highest value that a guest is shown in each 4-bit field of an ID register, a digit for each.
///
/// A feature shows only if it has no state, or state that is switched. So a field or a value that
/// is newer than Armv9.5 reads as absent. The comments name the fields from the left.
fn highest(register: (u8, u8)) -> u64 {
    match register {
        // DIT; CSV2, whose 2 would promise SCXTNUM; the instruction sets. Not RAS or AMU.
        PFR0_32 => 0x0101_1231,
        // GIC, GenTimer, Virtualization, Security, ProgMod.
        PFR1_32 => 0x1001_1011,
        // CopDbg. No PMU and no trace.
        DFR0_32 => 0x6,
        // CCIDX, LSM, HPDS, CnP, AC2.
        MMFR4_32 => 0x0112_1010,
        // SSBS, CSV3.
        PFR2_32 => 0x11,
        // MMFR0 to MMFR3, ISAR0 to ISAR6 and MVFR0 to MVFR2 of AArch32 have no field left to add.
        (1, 4..) | (2, _) | (3, 0..=2) => 0xffff_ffff,
        // CSV3, CSV2, DIT, GIC, AdvSIMD, FP, EL1, EL0. In two of them, 0xf means absent.
        PFR0 => 0x1101_0000_01ff_0022,
        // SSBS, BT.
        PFR1 => 0x21,
        // The debug version that Armv8.0 requires, and no PMU.
        DFR0 => 0x6,
        // RNDR, TLB, TS, FHM, DP, SM4, SM3, SHA3, RDM, Atomic, CRC32, SHA2, SHA1, AES. Not TME.
        ISAR0 => 0x1221_1111_1021_2120,
        // I8MM, DGH, BF16, SPECRES, SB, FRINTTS, LRCPC, FCMA, JSCVT, DPB. No pointer authentication.
        ISAR1 => 0x0011_2111_0021_1002,
        // The three stage-1 granules, BigEndEL0, SNSMem, BigEnd, ASIDBits, PARange.
        MMFR0 => 0xff21_1126,
        // PAN, HPDS, HAFDBS.
        MMFR1 => 0x0030_2002,
        // E0PD, BBM, TTL, IDS, AT, ST, CCIDX, VARange, LSM, UAO, CnP.
        MMFR2 => 0x1021_0011_1011_0111,
        _ => 0,
    }
}

/// What a guest reads from `register`, if that is an ID register.
pub fn id_register(register: Register) -> Option<u64> {
    let Register { op0: 3, op1: 0, crn: 0, crm: crm @ 1..=7, op2 } = register else { return None };
    let (value, highest) = (real((crm, op2)), highest((crm, op2)));
    let masks = (0..16).map(|field| 0xf << (4 * field));
    Some(masks.fold(0, |shown, mask| shown | (value & mask).min(highest & mask)))
}

/// The 4-bit field of `register` at the bit `shift`.
fn field(register: (u8, u8), shift: u32) -> u64 {
    real(register) >> shift & 0xf
}

/// Whether `HCR_EL2.E2H` may be 0: `ID_AA64MMFR4_EL1.E2H0`.
pub fn can_clear_e2h() -> bool {
    field(MMFR4, 24) == 0
}

/// `FEAT_S2FWB`: stage 2 can make a guest's every access to its memory cacheable.
pub fn forces_write_back() -> bool {
    field(MMFR2, 40) != 0
}

/// 0, or the version of the fine-grained traps.
pub fn fine_grained_traps() -> u64 {
    field(MMFR0, 56)
}

pub fn has_hcrx() -> bool {
    field(MMFR1, 40) != 0
}

/// Version 0.1 of MPAM shows only in the second field.
pub fn has_mpam() -> bool {
    field(PFR0, 40) | field(PFR1, 16) != 0
}

/// The extensions that a switch or an injected exception must know of.
#[derive(Clone, Copy)]
pub struct Optional {
    pub ras: bool,
    pub sme: bool,
    pub pan: bool,
    pub ssbs: bool,
}

impl Optional {
    pub fn detect() -> Self {
        Self {
            ras: field(PFR0, 28) != 0,
            sme: field(PFR1, 24) != 0,
            pan: field(MMFR1, 20) != 0,
            ssbs: field(PFR1, 4) != 0,
        }
    }
}
