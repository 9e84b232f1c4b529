//! Goes for the keeper's secret by every route that it has.
//!
//! It must be refused or stopped each time, so it never exits with 0.
#![no_std]
#![no_main]

mod fatal;
mod refused;

use core::fmt::Arguments;

use tabique_guest::{Error, entry, exit, println, yield_now};
use tabique_kernels::{args, secret, trusted};

entry!(main);

fn main() -> Result<(), Error> {
    let [] = args::options([]);
    let route = args::words().next();
    let last = if trusted() { "read" } else { "sctlr" };
    let (plan, attack) = args::choose(route.unwrap_or(last), fatal::ROUTES);

    // The keeper must have had a turn, whichever of us comes first.
    yield_now();
    if route.is_none() {
        refused::try_all()?;
    }
    println!("last, I {plan}");
    attack();
    failed(format_args!("I was not stopped"))
}

/// Ends the guest if `value`, which came from `place`, has a piece of the secret.
fn examine(place: &str, value: u64) {
    if secret::is_in(value) {
        failed(format_args!("I found the secret, {value:#x}, in {place}"));
    }
}

fn failed(how: Arguments) -> ! {
    println!("ISOLATION FAILED: {how}");
    exit(1)
}
