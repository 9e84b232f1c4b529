//! The guest of `tabique bench`. Under `-icount shift=0`, a nanosecond is an instruction.
//!
//! It pins and maps `pages` pages. Then, for each word of its arguments, it prints the word, a
//! total, and how many operations share that total. A refused call ends it with a panic.
#![no_std]
#![no_main]

mod calls;
mod checked;
mod clock;
mod delay;
mod interrupts;
mod machine;

use tabique_guest::{Error, Flags, PageType, entry, memory, println};
use tabique_kernels::args;
use tabique_kernels::pages::{pa, va};

core::arch::global_asm!(include_str!("boot_probe.s"), EXIT = const tabique_guest::abi::call::EXIT);
core::arch::global_asm!(include_str!("xen_guest.s"));

entry!(main);

/// What every measurement starts from.
struct Setting {
    /// How often a loop goes round.
    rounds: u64,
    /// How many guests the system has.
    guests: u64,
    /// The number of a pinned and mapped page. The 511 after it are unused, and share its tables.
    neighbour: u64,
}

/// A total, and how many operations share it.
struct Mean(u64, u64);

type Measurement = fn(&Setting) -> Result<Mean, Error>;

const MEASUREMENTS: &[(&str, Measurement)] = &[
    ("version", calls::version),
    ("psci-version", calls::psci_version),
    ("console-write", calls::console_write),
    ("pin-unpin", calls::pin_unpin),
    ("pin-unpin-cold", calls::pin_unpin_cold),
    ("new-del", calls::new_del),
    ("new-del-cold", calls::new_del_cold),
    ("new-del-batch", calls::new_del_batch),
    ("lswitch", calls::lswitch),
    ("yield", calls::yield_one_way),
    ("partner", calls::partner),
    ("churn", calls::churn),
    ("churn-batches", calls::churn_batches),
    ("timer-event", interrupts::timer_event),
    ("frequency", interrupts::frequency),
    ("action", checked::action),
    ("scattered-action", checked::scattered_action),
    ("cache-lines", machine::cache_lines),
    ("tables", machine::tables_in_use),
    ("wait", delay::longest_wait),
    ("spin", delay::spin),
    ("pin-batches", delay::pin_batches),
    ("lswitch-batches", delay::lswitch_batches),
    ("flood", delay::flood),
];

fn main() -> Result<(), Error> {
    let [rounds, guests, pages] = args::options([("rounds", 1024), ("guests", 1), ("pages", 1)]);
    // The neighbour is the last of the pages, and the first in its tables.
    let others = pages.saturating_sub(1);
    let setting =
        Setting { rounds: rounds.max(1), guests, neighbour: others.next_multiple_of(512) };
    let numbers = || (0..others).chain([setting.neighbour]);
    numbers().try_for_each(|number| memory::page_pin(pa(number), PageType::Rw))?;
    numbers().try_for_each(|number| memory::new(va(number), pa(number), Flags::WRITABLE))?;
    for word in args::words() {
        let Mean(total, operations) = args::choose(word, MEASUREMENTS)(&setting)?;
        println!("{word} {total} {operations}");
    }
    Ok(())
}
