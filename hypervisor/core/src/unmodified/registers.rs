//! The system registers and instructions that trap from an unmodified guest.
//!
//! Set/way operations act on one processor's caches, which other guests share and which may not be
//! the last before memory. So they trap, and the guest's RAM is cleaned by address instead: when a
//! run of them starts, and when the caches next go on or off, which `HCR_EL2.TVM` shows.

use aarch64_cpu::registers::{HCR_EL2, ReadWriteable, Readable, SCTLR_EL1};
use tabique_abi::ending::MmuRegister;
use tabique_abi::layout::virt;
use tabique_arch::context::Context;
use tabique_arch::syndrome::{Register, RegisterAccess};
use tabique_arch::{debug, features, inject, write_register};
use tabique_memory::Sweep;

use crate::{Observer, Processor, Turn, exits};

const CLEAN_RAM: Option<Sweep> = Some(Sweep { next: virt::RAM, reload: false });

impl<O: Observer> Processor<O> {
    /// Does the access. `None` if it is undefined.
    #[inline(never)]
    pub(super) fn on_register(&mut self, access: RegisterAccess) -> Option<Turn> {
        let (value, register) = (self.frame.get(access.operand), access.register);
        let stored = (!access.read).then_some(value);
        let Register { op0, op1, crn, crm, op2 } = register;
        let loaded = match (op0, op1, crn, crm, op2) {
            // ICC_ASGI1R_EL1 and ICC_SGI0R_EL1.
            (3, 0, 12, 11, 6 | 7) => return Some(self.send_sgi(stored?, false)),
            (3, 0, 12, 8.., _) | (3, 0, 4, 6, 0) => {
                let (machine, index) = (self.task.vcpu().machine, self.task.index().into());
                let state = &mut *machine.state.lock();
                self.catch_up(state);
                let loaded = state.board.gic.system_register(index, (crn, crm, op2), stored);
                self.offer(state);
                loaded?.into()
            }
            // DC ISW, CSW and CISW. A run over a whole cache names its first line once.
            (1, 0, 7, 6 | 10 | 14, 2) => {
                if !HCR_EL2.is_set(HCR_EL2::TVM) || value == 0 && caches_are_on() {
                    self.task.vcpu().sweep = CLEAN_RAM;
                }
                watch_mmu(&mut self.task.context, true);
                0
            }
            (2, ..) => {
                self.give_up_tripwire();
                self.task.vcpu().debug.access(register, stored)?
            }
            // The PMU, ACTLR_EL1 and what is implementation-defined read as zero.
            (3, _, 9, 12..=14, _) | (3, 3, 14, 8.., _) | (3, 0, 1, 0, 1) | (3, _, 11 | 15, ..) => 0,
            _ if access.read => self.id_register(register)?,
            _ => self.write_mmu(access)?,
        };
        if access.read {
            self.frame.set(access.operand, loaded);
        }
        inject::skip_a64_instruction();
        Some(if self.task.vcpu().sweep.is_some() { Turn::Over } else { Turn::Continues })
    }

    /// A write of `request` to `ICC_SGI1R_EL1`, which reaches `either_group`, or to one of its kin.
    #[inline(never)]
    pub(crate) fn send_sgi(&mut self, request: u64, either_group: bool) -> Turn {
        let vcpu = self.task.vcpu();
        let (state, index) = (&mut *vcpu.machine.state.lock(), vcpu.wiring.index);
        inject::skip_a64_instruction();
        self.catch_up(state);
        state.board.gic.send_sgi(index, request, either_group);
        self.offer(state);
        Turn::Continues
    }

    /// As a paravirtual guest reads it, but with its breakpoints, and with the GIC that it has.
    fn id_register(&mut self, register: Register) -> Option<u64> {
        const GIC_REGISTERS: u64 = 0xf << 24;
        let value = features::id_register(register)?;
        Some(match (register.crm, register.op2) {
            (4, 0) if self.task.vcpu().machine.has_gic_v2 => value & !GIC_REGISTERS,
            (5, 0) => value | debug::counts(),
            _ => value,
        })
    }

    /// A write that `HCR_EL2.TVM` has trapped.
    fn write_mmu(&mut self, access: RegisterAccess) -> Option<u64> {
        let register = match exits::registers::emulate(access, &mut self.frame) {
            Ok(done) => return done.then_some(0),
            Err(register) => register,
        };
        let were_on = caches_are_on();
        write_mmu_register(register, self.frame.get(access.operand));
        if caches_are_on() != were_on {
            self.task.vcpu().sweep = CLEAN_RAM;
            watch_mmu(&mut self.task.context, were_on);
        }
        Some(0)
    }
}

fn caches_are_on() -> bool {
    SCTLR_EL1.matches_all(SCTLR_EL1::M::Enable + SCTLR_EL1::C::Cacheable)
}

fn watch_mmu(context: &mut Context, watch: bool) {
    context.hcr = HCR_EL2::TVM.val(watch.into()).modify(context.hcr);
    HCR_EL2.modify(HCR_EL2::TVM.val(watch.into()));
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
