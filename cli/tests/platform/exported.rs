//! A system from `tabique export` that needs all that boot sets up, and what it must print.

use std::fs::File;
use std::process::Command;

use crate::programs::{KERNEL_HALF, VIRT, build};
use crate::support::{Ran, Sandbox, guest};

/// In seconds. A right run takes about one, and most wrong ones hang.
const PATIENCE: &str = "120";

/// Exports it into a new folder, with these further `options`.
pub fn export(options: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    build(&sandbox, "devices", "devices", &[VIRT]);
    build(&sandbox, "undefined", "undefined", &[KERNEL_HALF]);
    let system = [
        "memory = '256M'\nswitch = 'tagged'\nslice = '2ms'\n",
        &guest("spinner", "untrusted", "rogue", "spin"),
        "time_limit = '10ms'\n",
        &guest("open", "trusted", "rogue", "timer count=10"),
        &guest("keeper", "untrusted", "keeper", "pages=1 rounds=10"),
        "[[guest]]\nname = 'undefined'\nimage = 'undefined.elf'\n",
        "[[guest]]\nname = 'devices'\nimage = 'devices.bin'\nkind = 'unmodified'\nmemory = '4M'\n",
    ];
    sandbox.write("system.toml", system.concat());
    sandbox.tabique(&[&["export", "system.toml", "-o", "."], options].concat()).status(0);
    sandbox
}

/// The exported `qemu.sh`, with more `arguments`. First `typed` is typed, and then the key that the
/// guest `devices` waits for, often enough that a loader may swallow some.
pub fn qemu(sandbox: &Sandbox, typed: &str, arguments: &[&str]) -> Command {
    let input = sandbox.write("input", typed.to_owned() + &"k".repeat(200));
    let mut qemu = sandbox.program("timeout");
    qemu.args([PATIENCE, "sh", "qemu.sh"]).args(arguments).stdin(File::open(input).unwrap());
    qemu
}

/// Asserts that every guest did as it should, and gives the number of pages that were there for them.
#[track_caller]
pub fn assert_all_worked(ran: &Ran) -> u64 {
    // A guest that loses the processor in the middle of a line goes on in a new one.
    let text_of = |name| ran.lines_of(name).concat();
    ran.status(0).never_says("violation");
    let spinner = ran.stdout.lines().find(|line| line.starts_with("tabique: spinner stopped"));
    assert!(spinner.is_some_and(|line| line.ends_with("it used up its time limit")), "{ran}");
    assert_eq!(text_of("spinner"), "spinning with interrupts masked", "{ran}");
    assert_eq!(text_of("open"), "no interrupt came", "{ran}");
    assert!(text_of("keeper").contains("my secret is intact"), "{ran}");
    ran.says("undefined stopped at pc 0xffffff8000100004");
    let devices = ["both timers interrupt", "the date is right", "a key came"];
    assert_eq!(text_of("devices"), devices.concat(), "{ran}");

    let last = ran.stdout.split_once("all guests have ended; ").unwrap_or_else(|| panic!("{ran}"));
    let words: Vec<_> = last.1.split(' ').collect();
    assert_eq!(words[0], words[2], "pages were lost\n{ran}");
    words[0].parse().unwrap()
}
