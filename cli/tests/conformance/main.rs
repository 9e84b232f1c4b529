//! Scenarios, and the commands that run them: `check`, `fuzz` and `shell`.

#[path = "../support/mod.rs"]
mod support;

mod check;
mod faults;
mod fuzz;
mod parser;
mod processors;
mod reasons;
mod shell;
mod suite;

use support::{Ran, Sandbox};
use tabique::machine::Settings;
use tabique::scenario::session::Setup;
use tabique_abi::Switch;
use tabique_abi::bundle::Options;

/// `tabique check` of a file `f.scn` that holds `text`.
fn check(text: &str, options: &[&str]) -> Ran {
    let sandbox = Sandbox::new();
    sandbox.write("f.scn", text);
    sandbox.tabique(&[&["check", "f.scn"], options].concat())
}

/// `tabique shell`, with `input` on a pipe.
fn shell(sandbox: &Sandbox, input: impl AsRef<[u8]>, options: &[&str]) -> Ran {
    let input = std::fs::File::open(sandbox.write("input", input)).unwrap();
    Ran::of(sandbox.command(&[&["shell"], options].concat()).stdin(input))
}

fn setup(switch: Switch, cpus: Option<u8>) -> Setup {
    Setup::new(Options { switch, ..Options::default() }, Settings { cpus, ..Settings::default() })
        .unwrap()
}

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
