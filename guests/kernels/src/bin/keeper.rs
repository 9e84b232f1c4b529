//! Keeps a secret in its pages and registers, and checks it each time that it gets the processor.
#![no_std]
#![no_main]

use core::array;

use tabique_guest::abi::call::YIELD;
use tabique_guest::{Error, Va, boot, cpu, entry, exit, memory, println};
use tabique_kernels::registers::{self, General, Special};
use tabique_kernels::{args, pages, secret};

entry!(main);

/// Every so many rounds, another page holds the secret for a moment and is given back.
const GIVE_BACK_EVERY: u64 = 16;

fn main() -> Result<(), Error> {
    args::no_words();
    let [rounds, count] = args::options([("rounds", 100), ("pages", 4)]);
    for page in 0..2 * count {
        fill(page)?;
    }
    (count..2 * count).try_for_each(pages::release)?;
    cpu::enable_fp();
    let special = Special::write(mark);
    println!(
        "I keep a secret in my registers and in {count} pages at va {}, and freed {count} more that held it",
        pages::va(0)
    );

    let mut longest_wait = 0;
    for round in 0..rounds {
        let before = cpu::counter();
        yield_with_secret();
        longest_wait = longest_wait.max(cpu::counter() - before);
        if let Some(register) = special.changed() {
            lost(format_args!("{register}"));
        }
        (0..count).try_for_each(verify)?;
        if round % GIVE_BACK_EVERY == 0 && count > 0 {
            fill(count)?;
            pages::release(count)?;
        }
    }
    let micros = u128::from(longest_wait) * 1_000_000 / u128::from(cpu::counter_frequency());
    println!("my secret is intact after {rounds} turns (longest wait for one: {micros} us)");
    Ok(())
}

/// Two keepers have different secrets.
fn mark(index: u64) -> u64 {
    secret::word(index + 0x101 * boot::info().id)
}

fn expected(word: Va) -> u64 {
    mark(word.0 / 8)
}

fn fill(page: u64) -> Result<(), Error> {
    pages::words(pages::acquire(page)?).try_for_each(|word| memory::write(word, expected(word)))
}

fn verify(page: u64) -> Result<(), Error> {
    for word in pages::words(pages::va(page)) {
        if memory::read(word)? != expected(word) {
            lost(format_args!("the word at va {word}"));
        }
    }
    Ok(())
}

fn yield_with_secret() {
    let before: General = array::from_fn(|n| if n == 0 { YIELD.into() } else { mark(n as u64) });
    let mut after = before;
    registers::call(&mut after);
    if let Some(n) = (1..before.len()).find(|&n| before[n] != after[n]) {
        lost(format_args!("x{n}"));
    }
}

fn lost(place: core::fmt::Arguments) -> ! {
    println!("ISOLATION FAILED: {place} has changed");
    exit(1)
}
