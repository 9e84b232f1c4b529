//! Which extensions the processor has, and which of them a guest is told of.

use core::arch::{asm, global_asm};

use super::syndrome::Register;

const PFR0: (u8, u8) = (4, 0);
const PFR1: (u8, u8) = (4, 1);
const DFR0: (u8, u8) = (5, 0);
const ISAR0: (u8, u8) = (6, 0);
const ISAR1: (u8, u8) = (6, 1);
const MMFR0: (u8, u8) = (7, 0);
const MMFR1: (u8, u8) = (7, 1);
const MMFR2: (u8, u8) = (7, 2);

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

/// A mask of the 4-bit fields that start at these bits.
const fn fields(shifts: &[u32]) -> u64 {
    match shifts {
        [] => 0,
        [first, rest @ ..] => 0xf << *first | fields(rest),
    }
}

/// What a guest reads from `register`, if that is an ID register.
///
/// A field shows only if its feature has no state, or state that is switched. Features newer than
/// this list stay hidden.
pub fn id_register(register: Register) -> Option<u64> {
    let Register { op0: 3, op1: 0, crn: 0, crm: crm @ 1..=7, op2 } = register else { return None };
    let value = real((crm, op2));
    Some(match (crm, op2) {
        // They describe AArch32, which only EL0 can use.
        (1..=3, _) => value,
        // EL0, EL1, FP, AdvSIMD, GIC, DIT, CSV3; and CSV2 up to 1, since 2 promises SCXTNUM.
        PFR0 => {
            value & const { fields(&[0, 4, 16, 20, 24, 48, 60]) } | (value >> 56 & 0xf).min(1) << 56
        }
        // BT, SSBS.
        PFR1 => value & const { fields(&[0, 4]) },
        // The debug version that ARMv8.0 requires, and no PMU.
        DFR0 => 6,
        // All but TME.
        ISAR0 => value & !const { fields(&[24]) },
        // All but APA, API, GPA, GPI, XS, LS64.
        ISAR1 => value & !const { fields(&[4, 8, 24, 28, 56, 60]) },
        // PARange, ASIDBits, BigEnd, SNSMem, BigEndEL0, and the three stage-1 granules.
        MMFR0 => value & const { fields(&[0, 4, 8, 12, 16, 20, 24, 28]) },
        // HAFDBS, HPDS, PAN.
        MMFR1 => value & const { fields(&[0, 12, 20]) },
        // CnP, UAO, LSM, VARange, CCIDX, ST, AT, IDS, TTL, BBM, E0PD.
        MMFR2 => value & const { fields(&[0, 4, 8, 16, 20, 28, 32, 36, 48, 52, 60]) },
        _ => 0,
    })
}

/// The extensions that the hypervisor itself must know of.
#[derive(Clone, Copy)]
pub struct Optional {
    pub ras: bool,
    pub sme: bool,
    pub pan: bool,
    pub ssbs: bool,
    pub fine_grained_traps: bool,
    pub hcrx: bool,
}

impl Optional {
    pub const NONE: Self = Self {
        ras: false,
        sme: false,
        pan: false,
        ssbs: false,
        fine_grained_traps: false,
        hcrx: false,
    };

    pub fn detect() -> Self {
        let has = |register, shift: u32| real(register) >> shift & 0xf != 0;
        Self {
            ras: has(PFR0, 28),
            sme: has(PFR1, 24),
            pan: has(MMFR1, 20),
            ssbs: has(PFR1, 4),
            fine_grained_traps: has(MMFR0, 56),
            hcrx: has(MMFR1, 40),
        }
    }
}
