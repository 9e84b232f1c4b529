//! A guest as the hardware has it: the real registers of the active one, the saved ones of the others.

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{
    HCR_EL2, MAIR_EL1, Readable, SCTLR_EL1, TCR_EL1, TTBR0_EL1, TTBR1_EL1, VTTBR_EL2, Writeable,
};
use tabique_abi::{GuestId, Ma, Pa, Va};
use tabique_model::{Content, ExecMode, Owner, Page};

use super::walker::{self, Walker};
use crate::view::System;
use tabique_arch::primitives::load;
use tabique_arch::translate::Translator;
use tabique_memory::frames::Role;

/// The registers that decide what a guest's addresses mean.
#[derive(Clone, Copy, PartialEq)]
pub struct Registers {
    pub hcr: u64,
    pub vttbr: u64,
    pub ttbr0: u64,
    pub ttbr1: u64,
    pub tcr: u64,
    pub mair: u64,
    pub sctlr: u64,
}

#[derive(Clone, Copy)]
pub struct Observed {
    pub id: GuestId,
    /// Whether it is on the processor, so that `AT` speaks of it.
    pub live: bool,
    /// Which of its virtual processors has these `registers`.
    pub index: u8,
    pub registers: Registers,
    pub p2m: Walker,
    /// The frames set aside for its tables.
    pub table_frames: (Ma, Ma),
}

impl Observed {
    pub fn of(system: &System, id: GuestId) -> Self {
        let live = system.loaded.is_some() && id == system.active;
        let registers = if live {
            Registers {
                hcr: HCR_EL2::VI::CLEAR.modify(HCR_EL2.get()),
                vttbr: VTTBR_EL2.get(),
                ttbr0: TTBR0_EL1.get(),
                ttbr1: TTBR1_EL1.get(),
                tcr: TCR_EL1.get(),
                mair: MAIR_EL1.get(),
                sctlr: SCTLR_EL1.get(),
            }
        } else {
            let context = &system.task(id).context;
            Registers {
                hcr: context.hcr,
                vttbr: context.vttbr,
                ttbr0: context.system.ttbr0_el1,
                ttbr1: context.system.ttbr1_el1,
                tcr: context.system.tcr_el1,
                mair: context.system.mair_el1,
                sctlr: context.system.sctlr_el1,
            }
        };
        let tables = system.task(id).memory.table_frames();
        Self {
            id,
            live,
            index: system.task(id).index(),
            registers,
            table_frames: (tables.start, tables.end),
            p2m: Walker::new(Ma(walker::base(registers.vttbr)), &system.frames.ram()),
        }
    }

    pub fn is_table_frame(&self, frame: Ma) -> bool {
        (self.table_frames.0..self.table_frames.1).contains(&frame)
    }

    pub fn curr_page(&self) -> Pa {
        Pa(walker::base(self.registers.ttbr0))
    }

    pub fn kernel_half(&self) -> Option<Walker> {
        self.p2m.stage1(Pa(walker::base(self.registers.ttbr1)))
    }

    /// Whether an `AT`, which reads a buffer or checks a mapping, may set an access flag in its tables.
    pub fn mmu_writes(&self) -> bool {
        self.live && TCR_EL1::HA.is_set(self.registers.tcr)
    }

    /// `usr` is EL1 without control of its MMU.
    pub fn exec_mode(&self) -> ExecMode {
        if HCR_EL2::TVM.is_set(self.registers.hcr) { ExecMode::Usr } else { ExecMode::Svc }
    }
}

/// Makes the first `bytes` of a trusted guest's frame read the same until that guest runs again.
///
/// It may have written them past the caches, behind a line that could be evicted at any time.
pub fn settle(frame: Ma, bytes: usize) {
    if !crate::controls::caches_are_forced() {
        tabique_arch::primitives::share(frame, bytes);
    }
}

/// A frame as the model would describe it, going by the hypervisor's record and the frame's first word.
pub fn page(system: &System, frame: Ma) -> Page {
    match system.frames.inspect(frame).map(|record| (record.role, Owner::Os(record.owner))) {
        Some((Role::RW, owner)) => Page { owner, content: Content::Rw(Some(load(frame))) },
        Some((Role::PT, owner)) => Page { owner, content: Content::Pt },
        Some((Role::FREE, _)) => Page::FREE,
        _ => Page { owner: Owner::Hyp, content: Content::Other },
    }
}

/// The MMU's own word on the active guest's stage 2, with its stage 1 out of the way meanwhile.
///
/// QEMU empties its TLB at any write of `SCTLR_EL1`, which would hide a stale entry. So this is
/// used only when the TLB is empty anyway: after another guest has run, and at the guest's end.
pub struct Stage2Witness {
    translator: Translator,
    sctlr: u64,
}

impl Stage2Witness {
    pub fn new() -> Self {
        let sctlr = SCTLR_EL1.get();
        SCTLR_EL1.set(SCTLR_EL1::M::Disable.modify(sctlr));
        Self { translator: Translator::borrow(), sctlr }
    }

    pub fn readable(&self, pa: Pa) -> Option<Ma> {
        self.translator.readable(Va(pa.0))
    }

    pub fn is_writable(&self, pa: Pa) -> bool {
        self.translator.writable(Va(pa.0)).is_some()
    }
}

impl Drop for Stage2Witness {
    fn drop(&mut self) {
        SCTLR_EL1.set(self.sctlr);
        barrier::isb(barrier::SY);
    }
}
