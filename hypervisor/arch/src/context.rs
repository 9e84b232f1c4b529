//! Everything that a guest can see of the processor, while another has it.
//!
//! What is not here is trapped: see [`traps`](super::traps).

use core::arch::asm;

use aarch64_cpu::registers::{
    HCR_EL2, MAIR_EL1, Readable, SCTLR_EL1, SPSR_EL2, TCR_EL1, VTTBR_EL2, Writeable,
};
use tabique_abi::Kind;

use super::features::Optional;
use super::{read_register, traps, write_register};
use tabique_memory::Roots;

/// `x0` to `x30`, as `vectors.s` lays them out, and a word that keeps the stack aligned.
#[derive(Clone, Default)]
#[repr(C, align(16))]
pub struct Frame {
    pub x: [u64; 31],
    padding: u64,
}

impl Frame {
    /// The register that an instruction names as a source: 31 is the zero register there, not `sp`.
    pub fn get(&self, register: usize) -> u64 {
        self.x.get(register).copied().unwrap_or(0)
    }

    /// The same for a destination.
    pub fn set(&mut self, register: usize, value: u64) {
        if let Some(register) = self.x.get_mut(register) {
            *register = value;
        }
    }

    /// Eight words at a time, through `v0` to `v3`, which must hold nothing of a guest's.
    #[inline(always)]
    fn copy_from(&mut self, source: &Self) {
        // SAFETY: both are whole frames, of 256 bytes.
        unsafe {
            asm!(
                ".arch_extension simd", ".rept 4",
                "ld1 {{v0.2d-v3.2d}}, [{from}], #64", "st1 {{v0.2d-v3.2d}}, [{to}], #64", ".endr",
                from = inout(reg) source => _, to = inout(reg) self => _, options(nostack, preserves_flags),
            );
        }
    }
}

/// Defines the struct, and saves and restores its registers in pairs.
macro_rules! system_registers {
    ($(($first:ident, $second:ident),)+) => {
        #[derive(Clone, Default)]
        #[repr(C)]
        pub struct SystemRegisters { $(pub $first: u64, pub $second: u64,)+ pub tcr_el1: u64, pub sctlr_el1: u64 }

        impl SystemRegisters {
            #[inline(always)]
            fn save(&mut self) {
                // SAFETY: it writes one pair of fields for each pair of registers.
                unsafe {
                    asm!(
                        ".arch_extension fp",
                        $(concat!("mrs {a}, ", stringify!($first)), concat!("mrs {b}, ", stringify!($second)), "stp {a}, {b}, [{at}], #16",)+
                        at = inout(reg) self => _, a = out(reg) _, b = out(reg) _, options(nostack, preserves_flags),
                    );
                }
            }

            #[inline(always)]
            fn restore(&self) {
                // SAFETY: none of these registers affects EL2 before its next `eret`.
                unsafe {
                    asm!(
                        ".arch_extension fp",
                        $("ldp {a}, {b}, [{at}], #16", concat!("msr ", stringify!($first), ", {a}"), concat!("msr ", stringify!($second), ", {b}"),)+
                        at = inout(reg) self => _, a = out(reg) _, b = out(reg) _, options(nostack, preserves_flags),
                    );
                }
            }
        }
    };
}

system_registers! {
    (elr_el2, spsr_el2),
    (sp_el0, sp_el1),
    (elr_el1, spsr_el1),
    (esr_el1, far_el1),
    (afsr0_el1, afsr1_el1),
    (ttbr0_el1, ttbr1_el1),
    (mair_el1, amair_el1),
    (vbar_el1, cpacr_el1),
    (contextidr_el1, par_el1),
    (tpidr_el0, tpidrro_el0),
    (tpidr_el1, csselr_el1),
    (fpcr, fpsr),
    (cntkctl_el1, mdscr_el1),
    (cntv_cval_el0, cntv_ctl_el0),
}

/// `q0` to `q31`. They are switched eagerly: a lazy switch would leave one guest's values in the
/// registers while another runs, for speculation to read.
#[derive(Clone, Default)]
struct Vectors([u128; 32]);

macro_rules! each_vector {
    ($instruction:literal, $vectors:expr) => {
        // SAFETY: it moves 512 bytes. EL2 is built without floating point, so it keeps nothing there.
        unsafe {
            asm!(
                ".arch_extension simd",
                concat!($instruction, " {{v0.2d-v3.2d}}, [{0}], #64"),
                concat!($instruction, " {{v4.2d-v7.2d}}, [{0}], #64"),
                concat!($instruction, " {{v8.2d-v11.2d}}, [{0}], #64"),
                concat!($instruction, " {{v12.2d-v15.2d}}, [{0}], #64"),
                concat!($instruction, " {{v16.2d-v19.2d}}, [{0}], #64"),
                concat!($instruction, " {{v20.2d-v23.2d}}, [{0}], #64"),
                concat!($instruction, " {{v24.2d-v27.2d}}, [{0}], #64"),
                concat!($instruction, " {{v28.2d-v31.2d}}, [{0}], #64"),
                inout(reg) $vectors => _,
                options(nostack, preserves_flags),
            )
        }
    };
}

/// Copies out the vector registers of the guest that has the processor.
pub fn read_vectors(halves: &mut [[u64; 2]; 32]) {
    each_vector!("st1", halves.as_mut_ptr());
}

pub fn write_vectors(halves: &[[u64; 2]; 32]) {
    each_vector!("ld1", halves.as_ptr());
}

#[derive(Clone, Default)]
pub struct Context {
    pub frame: Frame,
    pub system: SystemRegisters,
    vectors: Vectors,
    /// Registers of extensions that the guest is not told of, but that cannot be trapped.
    disr: u64,
    tpidr2: u64,
    pub hcr: u64,
    pub vttbr: u64,
}

/// The bits of `SCTLR_EL1` that ARMv8.0 reserves as ones. Later versions keep the behaviour for a one.
const SCTLR_EL1_RES1: u64 = 0x30d0_0800;

impl Context {
    /// A guest about to run its first instruction, at EL1 with interrupts masked.
    pub fn at_entry(kind: Kind, roots: &Roots, pc: u64, x0: u64) -> Self {
        let mut context = Self { hcr: traps::hcr(kind), vttbr: roots.vttbr, ..Self::default() };
        context.frame.x[0] = x0;
        let system = &mut context.system;
        system.elr_el2 = pc;
        system.spsr_el2 = masked_el1h();
        system.sctlr_el1 = SCTLR_EL1_RES1;
        if kind != Kind::Unmodified {
            system.turn_mmu_on(roots);
        }
        context
    }

    /// Takes the guest off the processor. `frame` is what the vector saved.
    #[inline(always)]
    pub fn save(&mut self, frame: &Frame, optional: Optional) {
        self.system.save();
        (self.system.tcr_el1, self.system.sctlr_el1) = (TCR_EL1.get(), SCTLR_EL1.get());
        each_vector!("st1", self.vectors.0.as_mut_ptr());
        self.frame.copy_from(frame);
        if optional.ras {
            self.disr = read_register!("S3_4_C12_C1_1" /* VDISR_EL2 */);
        }
        if optional.sme {
            self.tpidr2 = read_register!("S3_3_C13_C0_5" /* TPIDR2_EL0 */);
        }
    }

    /// [`Self::restore`] for rare uses, which share one copy of it.
    #[cold]
    #[inline(never)]
    pub fn restore_cold(&self, frame: &mut Frame, optional: Optional) {
        self.restore(frame, optional);
    }

    /// Puts the guest on the processor. The vector will restore `frame`.
    #[inline(always)]
    pub fn restore(&self, frame: &mut Frame, optional: Optional) {
        frame.copy_from(&self.frame);
        self.system.restore();
        // QEMU empties its TLB at any write of these, which would hide a guest's stale entries.
        if TCR_EL1.get() != self.system.tcr_el1 {
            TCR_EL1.set(self.system.tcr_el1);
        }
        if SCTLR_EL1.get() != self.system.sctlr_el1 {
            SCTLR_EL1.set(self.system.sctlr_el1);
        }
        each_vector!("ld1", self.vectors.0.as_ptr());
        if optional.ras {
            write_register!("S3_4_C12_C1_1", self.disr);
        }
        if optional.sme {
            write_register!("S3_3_C13_C0_5", self.tpidr2);
        }
        HCR_EL2.set(self.hcr);
        VTTBR_EL2.set(self.vttbr);
    }
}

impl SystemRegisters {
    fn turn_mmu_on(&mut self, roots: &Roots) {
        use {SCTLR_EL1 as S, TCR_EL1 as T};
        self.ttbr0_el1 = roots.ttbr0;
        self.ttbr1_el1 = roots.ttbr1;
        self.mair_el1 = (MAIR_EL1::Attr0_Normal_Outer::WriteBack_NonTransient_ReadWriteAlloc
            + MAIR_EL1::Attr0_Normal_Inner::WriteBack_NonTransient_ReadWriteAlloc)
            .value;
        let lower = T::T0SZ.val(25)
            + T::TG0::KiB_4
            + T::SH0::Inner
            + T::ORGN0::WriteBack_ReadAlloc_WriteAlloc_Cacheable
            + T::IRGN0::WriteBack_ReadAlloc_WriteAlloc_Cacheable;
        let upper = T::T1SZ.val(25)
            + T::TG1::KiB_4
            + T::SH1::Inner
            + T::ORGN1::WriteBack_ReadAlloc_WriteAlloc_Cacheable
            + T::IRGN1::WriteBack_ReadAlloc_WriteAlloc_Cacheable;
        self.tcr_el1 = (lower + upper + T::IPS::Bits_36).value;
        let on = S::M::Enable + S::C::Cacheable + S::I::Cacheable + S::SA::Enable + S::SA0::Enable;
        let el0_may = S::UCI::DontTrap
            + S::UCT::DontTrap
            + S::DZE::DontTrap
            + S::NTWI::DontTrap
            + S::NTWE::DontTrap;
        self.sctlr_el1 |= (on + el0_may).value;
    }
}

/// The `PSTATE` of a kernel that has just started, or just taken an exception.
pub fn masked_el1h() -> u64 {
    use SPSR_EL2 as P;
    (P::M::EL1h + P::D::Masked + P::A::Masked + P::I::Masked + P::F::Masked).value
}
