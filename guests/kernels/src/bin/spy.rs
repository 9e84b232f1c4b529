//! Prime and probe: it fills the last-level cache with lines of its own, and then reads them again
//! in each round. One that misses has been pushed out by someone else's line of the same set.
//!
//! It times nothing, since QEMU has no caches. `tabique leak` notes which of its loads would miss.
#![no_std]
#![no_main]

use tabique_guest::{Error, PAGE_SIZE, PageType, boot, entry, exit, memory, println};
use tabique_kernels::rounds::{self, Half, WARM_UP};
use tabique_kernels::{args, mrs, msr, pages};

entry!(main);

fn main() -> Result<(), Error> {
    args::no_words();
    let (all_colours, ways) = last_level();
    let [rounds, colours, step] =
        args::options([("rounds", 16), ("colours", all_colours), ("step", PAGE_SIZE / 16)]);
    if step == 0 {
        println!("`step` is a number of bytes above 0");
        exit(2);
    }

    // Neighbouring frames have each colour equally often. Frames are handed out in order, but the
    // first may be from a short stretch of RAM, so it pins all that it may and uses the last.
    let count = colours.saturating_mul(ways);
    for spare in count..boot::quota() {
        memory::page_pin(pages::pa(spare), PageType::Rw)?;
    }
    (0..count).try_for_each(|page| pages::acquire(page).map(drop))?;
    for round in 0..WARM_UP + rounds {
        rounds::wait_for(round, Half::Spy);
        probe(count, step);
    }
    rounds::wait_for(WARM_UP + rounds, Half::Spy);
    println!("I have read my {count} pages in each of {rounds} rounds");
    Ok(())
}

/// Reads a byte in every `step` of `count` pages. That also primes the cache for the next round.
fn probe(count: u64, step: u64) {
    for va in (pages::va(0).0..pages::va(count).0).step_by(step as usize) {
        // SAFETY: the page is mapped, and no Rust object lives there.
        unsafe { (va as *const u8).read_volatile() };
    }
}

/// The colours and the ways of the last cache that holds data.
fn last_level() -> (u64, u64) {
    let types = mrs!("clidr_el1");
    let level = (0..types >> 24 & 0b111).rfind(|level| types >> (3 * level) & 0b110 != 0);
    // SAFETY: it only selects the cache that CCSIDR_EL1 describes.
    unsafe { msr!("csselr_el1", level.unwrap_or(0) << 1) };
    let size = mrs!("ccsidr_el1");
    // ID_AA64MMFR2_EL1.CCIDX says whether the fields are wide.
    let (last_set, last_way) = match mrs!("S3_0_C0_C7_2") >> 20 & 0xf {
        0 => (size >> 13 & 0x7fff, size >> 3 & 0x3ff),
        _ => (size >> 32 & 0xff_ffff, size >> 3 & 0x1f_ffff),
    };
    ((last_set + 1) * (16 << (size & 0b111)) / PAGE_SIZE, last_way + 1)
}
