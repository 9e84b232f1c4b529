//! The machine's side of [`Machine`].
//!
//! EL2 maps RAM at its own address. The frames that come here are guests' or tables', from the
//! frame allocator: no Rust object lives in one, which is why these functions are safe to call.

use core::arch::asm;

use aarch64_cpu::asm::barrier;
use aarch64_cpu::registers::{
    CCSIDR_EL1, CLIDR_EL1, CSSELR_EL1, ID_AA64MMFR2_EL1, Readable, TTBR0_EL1, Writeable,
};
use tabique_abi::{Ma, PAGE_SIZE};

use super::read_register;
use tabique_memory::{Machine, Op, Tlb};

/// The real machine, with nobody watching.
pub struct Hardware;

impl Machine for Hardware {
    #[inline(always)]
    fn issue(op: Op) {
        execute(op);
    }

    #[inline(always)]
    fn load(at: Ma) -> u64 {
        load(at)
    }

    #[inline(always)]
    fn copy_to(at: Ma, bytes: &[u8]) {
        copy_to(at, bytes);
    }

    #[inline(always)]
    fn ttbr0() -> u64 {
        ttbr0()
    }

    #[inline(always)]
    fn data_cache_levels() -> impl Iterator<Item = u8> {
        data_cache_levels()
    }

    fn zero_and_clean(frame: Ma) {
        zero_and_clean(frame);
    }

    fn forces_write_back() -> bool {
        crate::features::forces_write_back()
    }
}

#[inline(always)]
pub fn load(at: Ma) -> u64 {
    // SAFETY: see the module's comment. Callers pass aligned addresses.
    unsafe { (at.0 as *const u64).read_volatile() }
}

#[inline(always)]
pub fn store(at: Ma, value: u64) {
    // SAFETY: as for `load`. One 64-bit store, so the walker never sees half an entry.
    unsafe { (at.0 as *mut u64).write_volatile(value) }
}

/// Copies `bytes` into one frame, through `v0` to `v3`: no guest that will go on may have the processor.
pub fn copy_to(at: Ma, bytes: &[u8]) {
    assert!(at.offset() + bytes.len() as u64 <= PAGE_SIZE);
    // The target forbids unaligned accesses, so `memcpy` takes several instructions a byte out of
    // a bundle. With the MMU on they work.
    let (blocks, rest) = bytes.as_chunks::<256>();
    let mut to = at.0 as *mut u8;
    // SAFETY: see the module's comment; the range stays inside the frame.
    unsafe {
        for block in blocks {
            asm!(
                ".arch_extension simd", ".rept 4",
                "ld1 {{v0.16b-v3.16b}}, [{from}], #64", "st1 {{v0.16b-v3.16b}}, [{to}], #64", ".endr",
                from = inout(reg) block => _, to = inout(reg) to, options(nostack, preserves_flags),
            );
        }
        transfer(rest.as_ptr(), to, rest.len());
    }
}

/// Copies `bytes` out of one frame.
pub fn copy_from(at: Ma, bytes: &mut [u8]) {
    assert!(at.offset() + bytes.len() as u64 <= PAGE_SIZE);
    // SAFETY: as for `copy_to`. If the frame's owner runs meanwhile, it only spoils its own bytes.
    unsafe { core::ptr::copy_nonoverlapping(at.0 as *const u8, bytes.as_mut_ptr(), bytes.len()) }
}

/// Sends the lines of these bytes to memory and out of the caches. Their guest may use them with
/// its caches off, so this comes before EL2 touches them, and after it has written them.
pub fn share(at: Ma, length: usize) {
    let line = data_line_bytes();
    let mut address = at.0 & !(line - 1);
    while address < at.0 + length as u64 {
        // SAFETY: cleaning and invalidating loses no data.
        unsafe { asm!("dc civac, {}", in(reg) address, options(nostack, preserves_flags)) };
        address += line;
    }
    barrier::dsb(barrier::SY);
}

/// Copies `length` bytes, for a device. An aligned pair moves as one: a guest may be changing it.
///
/// # Safety
/// Each side is within one of a guest's frames, or is a slice of the caller's.
#[inline(never)]
pub unsafe fn transfer(mut from: *const u8, mut to: *mut u8, mut length: usize) {
    while length != 0 {
        let step = if length >= 8 { 8 } else { length.min(2) };
        // SAFETY: the caller's promise. With the MMU on, an access need not be aligned.
        unsafe {
            match step {
                8 => asm!("ldr {0}, [{1}]", "str {0}, [{2}]", out(reg) _, in(reg) from, in(reg) to),
                2 => {
                    asm!("ldrh {0:w}, [{1}]", "strh {0:w}, [{2}]", out(reg) _, in(reg) from, in(reg) to)
                }
                _ => to.write_volatile(from.read_volatile()),
            }
            (from, to, length) = (from.add(step), to.add(step), length - step);
        }
    }
}

#[inline(always)]
pub fn ttbr0() -> u64 {
    TTBR0_EL1.get()
}

/// Issues a maintenance instruction.
macro_rules! maintain {
    ($instruction:literal $(, $operand:expr)?) => {
        // SAFETY: it discards only cached copies, after writing back any that are dirty.
        unsafe { asm!($instruction $(, in(reg) $operand)?, options(nostack, preserves_flags)) }
    };
}

#[inline(always)]
pub fn execute(op: Op) {
    const ASID_SHIFT: u32 = 48;
    match op {
        Op::Store { slot, value } => store(slot, value),
        Op::SetTtbr0(value) => TTBR0_EL1.set(value),
        Op::Zero(frame) => zero(frame),
        Op::Clean(frame) => clean(frame),
        Op::CleanLevel(level) => clean_level(level),
        Op::InvalidateInstructions => maintain!("ic iallu"),
        Op::BroadcastInstructions => maintain!("ic ialluis"),
        Op::Broadcast => maintain!("tlbi vmalls12e1is"),
        Op::Invalidate(Tlb::Va { va, asid }) => {
            maintain!("tlbi vae1, {}", (va.0 / PAGE_SIZE) | (u64::from(asid) << ASID_SHIFT))
        }
        Op::Invalidate(Tlb::Asid(asid)) => {
            maintain!("tlbi aside1, {}", u64::from(asid) << ASID_SHIFT)
        }
        Op::Invalidate(Tlb::Pa(pa)) => maintain!("tlbi ipas2e1, {}", pa.0 / PAGE_SIZE),
        Op::Invalidate(Tlb::Stage1) => maintain!("tlbi vmalle1"),
        Op::Invalidate(Tlb::Guest) => maintain!("tlbi vmalls12e1"),
        Op::Invalidate(Tlb::Everything) => maintain!("tlbi alle1"),
        Op::StoresVisible => barrier::dsb(barrier::ISHST),
        Op::Complete => barrier::dsb(barrier::ISH),
        Op::Synchronize => barrier::isb(barrier::SY),
    }
}

/// Empties EL2's own TLB, after its map has changed.
pub fn invalidate_el2() {
    barrier::dsb(barrier::ISHST);
    maintain!("tlbi alle2");
    barrier::dsb(barrier::ISH);
    barrier::isb(barrier::SY);
}

/// Applies `DC` instructions to each `$step` bytes of a frame, `$unrolled` to a turn of the loop.
macro_rules! over_frame {
    ($($instruction:literal)+, $frame:expr, $step:expr, $unrolled:literal) => {
        // SAFETY: see the module's comment. `$unrolled` steps divide a page, so it stays in the frame.
        unsafe {
            asm!(
                "2:",
                concat!(".rept ", $unrolled),
                $(concat!("dc ", $instruction, ", {at}"),)+
                "add {at}, {at}, {step}",
                ".endr",
                "cmp {at}, {end}",
                "b.lo 2b",
                at = inout(reg) $frame.0 => _,
                step = in(reg) $step,
                end = in(reg) $frame.0 + PAGE_SIZE,
                options(nostack),
            )
        }
    };
}

/// The most bytes that one of 16 unrolled steps may cover. A smaller step than the line only repeats work.
const LONGEST_STEP: u64 = PAGE_SIZE / 16;

/// What one `DC ZVA` zeroes: `DCZID_EL0.BS`, which is at most 2 KiB.
#[inline(always)]
fn zero_block_bytes() -> u64 {
    4 << (read_register!("dczid_el0") & 0xf)
}

#[inline(never)]
fn zero(frame: Ma) {
    over_frame!("zva", frame, zero_block_bytes().min(LONGEST_STEP), 16);
}

/// A clean comes after an earlier store to its line with no barrier. But a block that is longer
/// than a line would dirty again what had just been cleaned.
#[inline(always)]
fn zero_and_clean(frame: Ma) {
    let line = data_line_bytes();
    if line == zero_block_bytes() && line <= LONGEST_STEP {
        return over_frame!("zva" "civac", frame, line, 16);
    }
    zero(frame);
    clean(frame);
}

#[inline(never)]
fn clean(frame: Ma) {
    over_frame!("civac", frame, data_line_bytes().min(LONGEST_STEP), 16);
}

/// The shortest line of any data cache: `CTR_EL0.DminLine`.
#[inline(always)]
pub fn data_line_bytes() -> u64 {
    4 << ((read_register!("ctr_el0") >> 16) & 0xf)
}

/// The levels, from 0, that have a data or unified cache before the point of coherency.
pub fn data_cache_levels() -> impl Iterator<Item = u8> {
    const DATA_OR_UNIFIED: u64 = 0b010;
    let clidr = CLIDR_EL1.extract();
    (0..clidr.read(CLIDR_EL1::LoC) as u8)
        .filter(move |level| (clidr.get() >> (3 * level)) & 0b111 >= DATA_OR_UNIFIED)
}

/// How many colours of page the last data cache has: the pages in one of its ways.
pub fn colours() -> u64 {
    let way = |(line, last_set, _)| line * (last_set + 1) / PAGE_SIZE;
    data_cache_levels().last().map(geometry).map_or(1, way).max(1)
}

/// The line size, the last set and the last way of a data cache.
#[inline(always)]
fn geometry(level: u8) -> (u64, u64, u64) {
    // The selector is the guest's too.
    let selected = CSSELR_EL1.get();
    CSSELR_EL1.write(CSSELR_EL1::Level.val(level.into()));
    barrier::isb(barrier::SY);
    let cache = CCSIDR_EL1.extract();
    CSSELR_EL1.set(selected);

    let (last_set, last_way) = if ID_AA64MMFR2_EL1.read(ID_AA64MMFR2_EL1::CCIDX) == 0 {
        (
            cache.read(CCSIDR_EL1::NumSetsWithoutCCIDX),
            cache.read(CCSIDR_EL1::AssociativityWithoutCCIDX),
        )
    } else {
        (cache.read(CCSIDR_EL1::NumSetsWithCCIDX), cache.read(CCSIDR_EL1::AssociativityWithCCIDX))
    };
    (16 << cache.read(CCSIDR_EL1::LineSize), last_set, last_way)
}

fn clean_level(level: u8) {
    let (line, last_set, last_way) = geometry(level);
    for way in 0..=last_way {
        // The way goes in the top bits of the low word, the set above the line offset, the level at bit 1.
        let mut operand = (way << (last_way as u32).leading_zeros()) | (u64::from(level) << 1);
        for _ in 0..(last_set + 1) / 16 {
            // SAFETY: cleaning and invalidating loses no data.
            unsafe {
                asm!(".rept 16", "dc cisw, {0}", "add {0}, {0}, {1}", ".endr", inout(reg) operand, in(reg) line, options(nostack));
            }
        }
        for set in 0..(last_set + 1) % 16 {
            maintain!("dc cisw, {}", operand + set * line);
        }
    }
}
