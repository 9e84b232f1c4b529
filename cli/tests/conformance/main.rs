//! Scenarios, and the commands that run them: `check`, `fuzz` and `shell`.

#[path = "../support/mod.rs"]
mod support;

mod check;
mod faults;
mod fuzz;
mod parser;
mod shell;
mod suite;

/// Five lines that leave 42 at `a`'s va 0x400000, beside a guest `b`.
const ONE_PAGE: &str = "\
guest a untrusted
guest b trusted
a pin 0x10000000 rw
a new 0x400000 0x10000000
a write 0x400000 42
";

/// Lines that take two tables each, until well past any small guest's table budget.
fn scattered_mappings() -> impl Iterator<Item = String> {
    (1..200u64).map(|gib| format!("a new {:#x} 0x10000000", gib << 30))
}
