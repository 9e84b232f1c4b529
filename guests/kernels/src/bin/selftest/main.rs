//! Checks the guest ABI from inside, as either kind. It needs a quota of 600 pages.
#![no_std]
#![no_main]

mod arguments;
mod batch;
mod budget;
mod buffers;
mod entry_state;
mod events;
mod flags;
mod life_cycle;
mod psci;
mod registers;
mod smccc;

use tabique_guest::{Error, call, entry, println};
use tabique_kernels::{args, hvc};

entry!(main);

/// Each leaves no page pinned, and the first table current and empty.
type Group = fn() -> Result<(), Error>;

const GROUPS: &[(&str, Group)] = &[
    ("entry", entry_state::check),
    ("smccc", smccc::check),
    ("arguments", arguments::check),
    ("buffers", buffers::check),
    ("flags", flags::check),
    ("pages", life_cycle::check),
    ("registers", registers::check),
    ("batch", batch::check),
    ("budget", budget::check),
    ("asids", life_cycle::more_tables_than_asids),
    // Those from here on run only by name.
    ("quota", budget::whole_quota),
    ("mappings", budget::many_mappings),
    ("events", events::timer),
    ("input", events::typing),
    ("power-off", psci::power_off),
    ("cpu-off", psci::processor_off),
    ("reset", psci::reset),
];
const DEFAULT_GROUPS: usize = 10;

fn main() -> Result<(), Error> {
    let [] = args::options([]);
    let defaults = if args::words().next().is_none() { DEFAULT_GROUPS } else { 0 };
    for name in GROUPS[..defaults].iter().map(|group| group.0).chain(args::words()) {
        args::choose(name, GROUPS)()?;
        println!("ok {name}");
    }
    Ok(())
}

/// The result of a call that bypasses the library.
fn ask(function: u32, arguments: [u64; 3]) -> Result<(), Error> {
    call::result(hvc(function, arguments)[0])
}
