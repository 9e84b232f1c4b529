//! Looks up tables by a secret key, as a table-driven cipher does: one hexadecimal digit a round.
//!
//! The instructions that it runs for a lookup are the same for every key. Only the addresses differ.
#![no_std]
#![no_main]

use tabique_guest::{Error, PAGE_SIZE, entry, exit, println};
use tabique_kernels::rounds::{self, Half, WARM_UP};
use tabique_kernels::{args, pages};

entry!(main);

const DEFAULT_KEY: &str = "0123456789abcdef";

/// An entry for each digit.
#[repr(align(4096))]
struct Table([[u8; PAGE_SIZE as usize / 16]; 16]);

/// Four, as AES has.
static TABLES: [Table; 4] = [const { Table([[1; _]; _]) }; _];

type Step = fn(u32) -> Result<(), Error>;

fn main() -> Result<(), Error> {
    let [] = args::options([]);
    let mut words = args::words();
    let key = words.next().unwrap_or(DEFAULT_KEY);
    let steps: [(&str, Step); _] = [("tables", look_up), ("calls", call)];
    let step = words.fold(steps[0].1, |_, word| args::choose(word, &steps));
    if !key.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        println!("the key `{key}` is not hexadecimal digits");
        exit(2);
    }

    for (round, digit) in (0..).zip([b'0'; WARM_UP as usize].into_iter().chain(key.bytes())) {
        rounds::wait_for(round, Half::Victim);
        step(value(digit))?;
    }
    rounds::wait_for(WARM_UP + key.len() as u64, Half::Victim);
    println!("I have used the {} digits of my key", key.len());
    Ok(())
}

/// With no branch: only a letter has bit 6 set.
fn value(digit: u8) -> u32 {
    u32::from(digit & 0xf) + 9 * u32::from(digit >> 6)
}

fn look_up(digit: u32) -> Result<(), Error> {
    for Table(entries) in &TABLES {
        // SAFETY: a reference is valid to read. The load is volatile so that it is not left out.
        unsafe { core::ptr::from_ref(&entries[digit as usize][0]).read_volatile() };
    }
    Ok(())
}

/// Lets the digit decide which of the hypervisor's code runs.
fn call(digit: u32) -> Result<(), Error> {
    if digit % 2 == 1 {
        pages::acquire(0)?;
        pages::release(0)?;
    }
    Ok(())
}
