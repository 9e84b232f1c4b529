//! EL2's own map: RAM and the devices at their own addresses.

use core::arch::asm;
use core::ops::Range;

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{
    HCR_EL2, MAIR_EL2, Readable, SCTLR_EL2, TCR_EL2, TTBR0_EL2, Writeable,
};
use tabique_abi::Ma;
use tabique_abi::manifest::MAX_CPUS;

use super::board::Board;
use tabique_arch::image;
use tabique_arch::primitives::{self, load, store};
use tabique_arch::{features, traps};
use tabique_memory::Op;
use tabique_memory::descriptor::{self, El2};
use tabique_memory::tree::{slot, span};

/// Builds the map, and turns the MMU and the caches on.
pub fn enable(board: &Board) {
    let mut tables = Tables { unused: image::tables() };
    let root = tables.take();
    let whole_blocks = |range: Range<Ma>| {
        Ma(range.start.0 - range.start.0 % span(2))..Ma(range.end.0.next_multiple_of(span(2)))
    };
    let uart = board.uart.unwrap_or_default();
    let clock = board.clock.unwrap_or(uart);
    for cpu in 0..MAX_CPUS as u8 {
        tables.map(root, 1, image::stack(cpu), El2::Data);
    }
    for (range, usage) in [
        (image::code(), El2::Code),
        (image::constants(), El2::Constants),
        (image::constants().end..image::stack_guard(0).start, El2::Data),
    ] {
        tables.map(root, 1, range, usage);
    }
    let devices = [uart..uart + 1, clock..clock + 1, board.gic.distributor.clone()];
    for device in devices.iter().chain(&board.gic.redistributors) {
        tables.map(root, 1, whole_blocks(device.clone()), El2::Device);
    }
    for mut ram in [board.ram.start..image::code().start, image::heap().start..board.ram.end] {
        while !ram.is_empty() {
            let holes = board.reservations().iter().filter(|it| it.is_unmapped);
            let ahead = holes.map(|it| it.range.clone()).filter(|hole| hole.end > ram.start);
            let hole = ahead.min_by_key(|hole| hole.start).unwrap_or(ram.end..ram.end);
            tables.map(root, 1, ram.start..hole.start.min(ram.end), El2::Data);
            ram.start = hole.end;
        }
    }

    // All that was written so far went straight to memory. A line that was fetched meanwhile, by
    // speculation or by another observer, would hide it.
    discard(image::constants().start..tables.unused.start);
    discard(image::boot_stack());
    turn_on(root);
}

/// Drops whole pages from the data caches, without writing them back.
fn discard(pages: Range<Ma>) {
    // SAFETY: with the MMU off, no line holds anything that was written since the entry.
    unsafe {
        asm!("bl discard_pages", inout("x1") pages.start.0 => _, in("x2") pages.end.0, out("x3") _, out("x16") _, out("x30") _);
    }
}

/// Clears `HCR_EL2.E2H`, which is unknown at reset and decides what EL2's registers mean.
/// False if the processor does not allow that.
pub fn leave_host_mode() -> bool {
    HCR_EL2.write(HCR_EL2::RW::EL1IsAarch64 + HCR_EL2::IMO::SET);
    barrier::isb(barrier::SY);
    features::can_clear_e2h() && !HCR_EL2.is_set(HCR_EL2::E2H)
}

fn turn_on(root: Ma) {
    const TCR_RES1: u64 = 0x8080_0000;
    const SCTLR_RES1: u64 = 0x30c5_0830;
    MAIR_EL2.write(
        MAIR_EL2::Attr0_Normal_Outer::WriteBack_NonTransient_ReadWriteAlloc
            + MAIR_EL2::Attr0_Normal_Inner::WriteBack_NonTransient_ReadWriteAlloc
            + MAIR_EL2::Attr1_Device::nonGathering_nonReordering_EarlyWriteAck,
    );
    let translation = TCR_EL2::T0SZ.val(25)
        + TCR_EL2::PS.val(traps::physical_size())
        + TCR_EL2::TG0::KiB_4
        + TCR_EL2::SH0::Inner
        + TCR_EL2::ORGN0::WriteBack_ReadAlloc_WriteAlloc_Cacheable
        + TCR_EL2::IRGN0::WriteBack_ReadAlloc_WriteAlloc_Cacheable;
    TCR_EL2.set(TCR_RES1 | translation.value);
    TTBR0_EL2.set(root.0);
    primitives::execute(Op::InvalidateInstructions);
    primitives::invalidate_el2();
    use SCTLR_EL2 as S;
    S.set(
        SCTLR_RES1
            | (S::M::Enable + S::C::Cacheable + S::I::Cacheable + S::SA::Enable + S::WXN::Enable)
                .value,
    );
    barrier::isb(barrier::SY);
}

struct Tables {
    unused: Range<Ma>,
}

impl Tables {
    fn take(&mut self) -> Ma {
        let table = self.unused.start;
        assert!(!self.unused.is_empty(), "the linker script has too few tables for this machine");
        self.unused.start = table.plus_pages(1);
        discard(table..self.unused.start);
        // SAFETY: the linker script keeps this page for a table.
        unsafe {
            asm!(
                "2:", ".rept 8", "stp xzr, xzr, [{at}], #16", ".endr", "tst {at}, #0xfff", "b.ne 2b",
                at = inout(reg) table.0 => _, options(nostack),
            );
        }
        table
    }

    /// Maps `range`, which lies within `table`, in the largest blocks that fit.
    fn map(&mut self, table: Ma, level: u8, mut range: Range<Ma>, usage: El2) {
        if level == 3 {
            let first = descriptor::el2_leaf(Ma(0), level, usage);
            let pages = (range.start.0..range.end.0).step_by(span(level) as usize);
            return pages.for_each(|page| store(slot(table, level, page), first | page));
        }
        while !range.is_empty() {
            let slot = slot(table, level, range.start.0);
            let end = Ma((range.start.0 + 1).next_multiple_of(span(level))).min(range.end);
            if end.0 - range.start.0 == span(level) {
                store(slot, descriptor::el2_leaf(range.start, level, usage));
            } else {
                if !descriptor::is_valid(load(slot)) {
                    store(slot, descriptor::table(self.take().0));
                }
                self.map(Ma(descriptor::address(load(slot))), level + 1, range.start..end, usage);
            }
            range.start = end;
        }
    }
}
