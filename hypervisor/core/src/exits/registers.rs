//! The trapped system registers that work all the same.

use aarch64_cpu::registers::{AFSR0_EL1, AFSR1_EL1, CONTEXTIDR_EL1, ESR_EL1, FAR_EL1, Writeable};
use tabique_abi::ending::MmuRegister;

use tabique_arch::context::Frame;
use tabique_arch::features;
use tabique_arch::syndrome::{Register, RegisterAccess};

/// Does the access, and says whether it could. The error names a register that controls the MMU.
pub fn emulate(access: RegisterAccess, frame: &mut Frame) -> Result<bool, MmuRegister> {
    if access.read {
        let value = features::id_register(access.register);
        return Ok(value.map(|value| frame.set(access.operand, value)).is_some());
    }
    // What HCR_EL2.TVM traps. The last five have nothing to do with translation.
    let value = frame.get(access.operand);
    let Register { op0: 3, op1: 0, crn, crm, op2 } = access.register else { return Ok(false) };
    match (crn, crm, op2) {
        (1, 0, 0) => return Err(MmuRegister::Sctlr),
        (2, 0, 0) => return Err(MmuRegister::Ttbr0),
        (2, 0, 1) => return Err(MmuRegister::Ttbr1),
        (2, 0, 2) => return Err(MmuRegister::Tcr),
        (10, 2, 0) => return Err(MmuRegister::Mair),
        (10, 3, 0) => return Err(MmuRegister::Amair),
        (5, 1, 0) => AFSR0_EL1.set(value),
        (5, 1, 1) => AFSR1_EL1.set(value),
        (5, 2, 0) => ESR_EL1.set(value),
        (6, 0, 0) => FAR_EL1.set(value),
        (13, 0, 1) => CONTEXTIDR_EL1.set(value),
        _ => return Ok(false),
    }
    Ok(true)
}
