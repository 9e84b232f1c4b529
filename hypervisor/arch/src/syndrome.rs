//! Why a guest trapped: `ESR_EL2`, decoded.

use aarch64_cpu::registers::ESR_EL2;
use tabique_abi::ending::Access;
use tock_registers::{LocalRegisterCopy, register_bitfields};

/// The syndrome of `hvc #0` from AArch64.
pub const HVC_0: u64 = ESR_EL2::EC::HVC64.value | ESR_EL2::IL::SET.value;

/// Whether `syndrome` is of a data abort that found no stage-2 entry, outside a stage-1 walk.
#[inline(always)]
pub fn is_unmapped_access(syndrome: u64) -> bool {
    use AbortIss::{STAGE1_WALK, STATUS};
    let kind = STATUS::Translation + STAGE1_WALK::CLEAR;
    let mask = kind.mask() | ESR_EL2::EC.mask << ESR_EL2::EC.shift;
    syndrome & mask == kind.value | ESR_EL2::EC::DataAbortLowerEL.value
}

/// The general register that is written to `ICC_SGI1R_EL1`, if that is what `syndrome` is of.
#[inline(always)]
pub fn sgi_operand(syndrome: u64) -> Option<usize> {
    use RegisterIss::{CRM, CRN, OP0, OP2, RT};
    let access = OP0.val(3) + CRN.val(12) + CRM.val(11) + OP2.val(5);
    let class = ESR_EL2::EC::TrappedMsrMrs + ESR_EL2::IL::SET;
    (RT.val(0).modify(syndrome) == access.value | class.value).then(|| RT.read(syndrome) as usize)
}

/// Whether a [`Trap::Wfi`] is of `wfi` itself, and not of `wfe` or a wait with a time-out.
pub fn is_wfi(syndrome: u64) -> bool {
    syndrome & 0b11 == 0
}

register_bitfields![u64,
    RegisterIss [
        READ OFFSET(0) NUMBITS(1) [],
        CRM OFFSET(1) NUMBITS(4) [],
        RT OFFSET(5) NUMBITS(5) [],
        CRN OFFSET(10) NUMBITS(4) [],
        OP1 OFFSET(14) NUMBITS(3) [],
        OP2 OFFSET(17) NUMBITS(3) [],
        OP0 OFFSET(20) NUMBITS(2) [],
    ],
    AbortIss [
        /// The fault status, without the level in its two low bits.
        STATUS OFFSET(2) NUMBITS(4) [AddressSize = 0, Translation = 1, AccessFlag = 2, Permission = 3],
        WRITE OFFSET(6) NUMBITS(1) [],
        STAGE1_WALK OFFSET(7) NUMBITS(1) [],
    ]
];

/// A system register, by its encoding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Register {
    pub op0: u8,
    pub op1: u8,
    pub crn: u8,
    pub crm: u8,
    pub op2: u8,
}

impl Register {
    pub const fn new(op0: u8, op1: u8, crn: u8, crm: u8, op2: u8) -> Self {
        Self { op0, op1, crn, crm, op2 }
    }
}

/// An `MRS`, an `MSR` or a system instruction.
#[derive(Clone, Copy)]
pub struct RegisterAccess {
    pub register: Register,
    pub read: bool,
    /// The general register that it names.
    pub operand: usize,
}

/// An access that stage 2 refused.
#[derive(Clone, Copy)]
pub struct Abort {
    pub access: Access,
    /// Stage 2 has the page, and does not allow this.
    pub permission: bool,
}

pub enum Trap {
    Wfi,
    Hvc,
    Smc,
    Register(RegisterAccess),
    Abort(Abort),
    /// The [`tripwire`](crate::tripwire).
    Breakpoint,
    /// `BRK`, or AArch32's `BKPT`, while the tripwire is set.
    BreakInstruction,
    /// An abort that is not stage 2's doing: an external one, or a TLB conflict.
    HardwareError,
    /// An instruction of a feature that guests do not have.
    Other,
}

#[inline]
pub fn decode(syndrome: u64) -> Trap {
    use ESR_EL2::EC::Value as Class;
    match ESR_EL2::EC.read_as_enum(syndrome) {
        Some(Class::TrappedWFIorWFE) => Trap::Wfi,
        Some(Class::HVC64) => Trap::Hvc,
        Some(Class::SMC64) => Trap::Smc,
        Some(Class::TrappedMsrMrs) => Trap::Register(register_access(syndrome)),
        Some(Class::InstrAbortLowerEL) => abort(syndrome, Access::Fetch),
        Some(Class::DataAbortLowerEL) if AbortIss::WRITE.is_set(syndrome) => {
            abort(syndrome, Access::Write)
        }
        Some(Class::DataAbortLowerEL) => abort(syndrome, Access::Read),
        Some(Class::BreakpointLowerEL) => Trap::Breakpoint,
        Some(Class::Brk64 | Class::Bkpt32) => Trap::BreakInstruction,
        _ => Trap::Other,
    }
}

fn register_access(syndrome: u64) -> RegisterAccess {
    use RegisterIss::{CRM, CRN, OP0, OP1, OP2, READ, RT};
    let iss = LocalRegisterCopy::<u64, RegisterIss::Register>::new(syndrome);
    let field = |field| iss.read(field) as u8;
    RegisterAccess {
        register: Register::new(field(OP0), field(OP1), field(CRN), field(CRM), field(OP2)),
        read: iss.is_set(READ),
        operand: field(RT).into(),
    }
}

fn abort(syndrome: u64, access: Access) -> Trap {
    let Some(status) = AbortIss::STATUS.read_as_enum::<AbortIss::STATUS::Value>(syndrome) else {
        return Trap::HardwareError;
    };
    Trap::Abort(Abort {
        access: if AbortIss::STAGE1_WALK.is_set(syndrome) { Access::Walk } else { access },
        permission: status == AbortIss::STATUS::Value::Permission,
    })
}
