//! The system registers and instructions that trap from an unmodified guest.
//!
//! Set/way operations act on one processor's caches, which other guests share and which may not be
//! the last before memory. So they trap, and the guest's RAM is cleaned by address instead: when a
//! run of them starts, and when the caches next go on or off, which `HCR_EL2.TVM` shows.

use aarch64_cpu::registers::{HCR_EL2, Readable, SCTLR_EL1, Writeable};
use tabique_abi::ending::MmuRegister;
use tabique_abi::layout::virt;

use super::guest::Unmodified;
use crate::exits;
use tabique_arch::context::{Context, Frame};
use tabique_arch::devices::gic;
use tabique_arch::syndrome::{Register, RegisterAccess};
use tabique_arch::write_register;
use tabique_memory::Sweep;

const CLEAN_RAM: Option<Sweep> = Some(Sweep { next: virt::RAM, reload: false });

/// Does the access, and says whether it could.
pub fn emulate(
    guest: &mut Unmodified,
    context: &mut Context,
    access: RegisterAccess,
    frame: &mut Frame,
) -> bool {
    let value = frame.get(access.operand);
    let Register { op0, op1, crn, crm, op2 } = access.register;
    match (op0, op1, crn, crm, op2) {
        // DC ISW, CSW and CISW. A run over a whole cache names its first line once.
        (1, 0, 7, 6 | 10 | 14, 2) => {
            if !HCR_EL2.is_set(HCR_EL2::TVM) || value == 0 && caches_are_on() {
                guest.sweep = CLEAN_RAM;
            }
            watch_mmu(context, true);
        }
        // ICC_DIR_EL1; then ICC_SGI1R_EL1, ICC_ASGI1R_EL1 and ICC_SGI0R_EL1.
        (3, 0, 12, 11, 1) => guest.board.interrupts.deactivate(value as u32 & 0xff_ffff),
        (3, 0, 12, 11, 5..=7) => guest.board.interrupts.send_sgi(value, op2 == 5),
        // ICC_SRE_EL1 ignores writes.
        (3, 0, 12, 12, 5) => {
            if access.read {
                frame.set(access.operand, gic::SYSTEM_REGISTERS_ONLY);
            }
        }
        // Debug, the PMU, ACTLR_EL1 and what is implementation-defined read as zero.
        (2, ..)
        | (3, _, 9, 12..=14, _)
        | (3, 3, 14, 8.., _)
        | (3, 0, 1, 0, 1)
        | (3, _, 11 | 15, ..) => {
            if access.read {
                frame.set(access.operand, 0);
            }
        }
        _ => match exits::registers::emulate(access, frame) {
            Ok(done) => return done,
            Err(register) => {
                let were_on = caches_are_on();
                write_mmu_register(register, value);
                if caches_are_on() != were_on {
                    guest.sweep = CLEAN_RAM;
                    watch_mmu(context, were_on);
                }
            }
        },
    }
    true
}

/// Whether it is one of the CPU interface's registers for group 0 or group 1.
pub fn belongs_to_a_group(register: Register) -> bool {
    let Register { op0: 3, op1: 0, crn: 12, crm, op2 } = register else { return false };
    matches!((crm, op2), (8 | 9, _) | (12, 0..=3 | 6 | 7))
}

fn caches_are_on() -> bool {
    SCTLR_EL1.matches_all(SCTLR_EL1::M::Enable + SCTLR_EL1::C::Cacheable)
}

fn watch_mmu(context: &mut Context, watch: bool) {
    context.hcr = HCR_EL2::TVM.val(watch.into()).modify(context.hcr);
    HCR_EL2.set(context.hcr);
}

fn write_mmu_register(register: MmuRegister, value: u64) {
    match register {
        MmuRegister::Sctlr => write_register!("sctlr_el1", value),
        MmuRegister::Ttbr0 => write_register!("ttbr0_el1", value),
        MmuRegister::Ttbr1 => write_register!("ttbr1_el1", value),
        MmuRegister::Tcr => write_register!("tcr_el1", value),
        MmuRegister::Mair => write_register!("mair_el1", value),
        MmuRegister::Amair => write_register!("amair_el1", value),
    }
}
