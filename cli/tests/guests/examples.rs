//! Guests that are built without `tabique new`: with no library, or with the checkout's.

use std::fs;

use crate::support::{Ran, Sandbox, TIMEOUT, guest, root};

#[test]
fn the_c_guest_runs_as_both_kinds() {
    let (sandbox, source) = (Sandbox::new(), root().join("guests/c"));
    for name in ["Makefile", "guest.c", "guest.ld", "system.toml"] {
        sandbox.write(name, fs::read(source.join(name)).unwrap());
    }
    Ran::of(&mut sandbox.program("make")).status(0);
    for build in [&[][..], &["--release"]] {
        sandbox
            .tabique(&[&["run", "system.toml", "--timeout", TIMEOUT], build].concat())
            .status(0)
            .says("[untrusted-c] Hello from C. My name is untrusted-c, and I ask for my mappings.")
            .says("[trusted-c] Hello from C. My name is trusted-c, and I edit my own tables.")
            .says("[trusted-c] I wrote 42");
    }
}

/// What the library does with a main function's result, a panic, a fault and the heap.
const MISHAPS: &str = r#"
#![no_std]
#![no_main]
extern crate alloc;
use tabique_guest::{Error, Va, boot, memory};
tabique_guest::entry!(main, heap = 4096);

fn deeper(depth: u64) -> u64 {
    let frame = core::hint::black_box([depth; 16]);
    if frame[0] == u64::MAX { 0 } else { deeper(depth + 1) ^ core::hint::black_box(frame)[1] }
}

fn main() -> Result<i64, Error> {
    Ok(match boot::args() {
        "status" => -7,
        "error" => memory::read(Va(0))? as i64,
        "fault" => unsafe { (0x1000 as *const i64).read_volatile() },
        "stack" => deeper(0) as i64,
        "heap" => core::hint::black_box(alloc::vec![0_u8; 8192]).len() as i64,
        other => panic!("{other} {}", "long ".repeat(100)),
    })
}
"#;

#[test]
fn a_rust_guest_builds_outside_the_checkout() {
    let sandbox = Sandbox::new();
    let library = root().join("guests/lib");
    let package = "[package]\nname = 'mine'\nedition = '2024'\n[dependencies]";
    sandbox.write("Cargo.toml", format!("{package}\ntabique-guest = {{ path = {library:?} }}"));
    sandbox.write("src/bin/mishaps.rs", MISHAPS);
    // The checkout's versions have been fetched already, so the test needs no network.
    sandbox.write("Cargo.lock", fs::read(root().join("Cargo.lock")).unwrap());
    let mut cargo = sandbox.program(root().join("scripts/bare-cargo"));
    cargo.env("CARGO_BUILD_BUILD_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/outside-guests"));
    Ran::of(cargo.args(["build", "--release", "--offline", "--target-dir", "target"])).status(0);

    let mishaps = ["status", "error", "fault", "stack", "heap", "panic"]
        .map(|name| guest(name, "untrusted", "", name))
        .concat()
        .replace("builtin:", "target/aarch64-unknown-none-softfloat/release/mishaps");
    let ran = sandbox.run(&mishaps, &["--release"]);
    ran.status(1).says("status: exited with -7").says("[error] error: invalid-vadd");
    ran.says("error: exited with 1");
    for (name, message) in [
        ("fault", "load from 0x1000: not mapped at pc"),
        ("stack", "store to 0xffffff80000ff"),
        ("heap", "allocation of 8192 bytes failed"),
        ("panic", &"long ".repeat(100)),
    ] {
        assert!(ran.lines_of(name).concat().contains(message), "{name}\n{ran}");
        ran.says(&format!("{name}: exited with 101"));
    }
}
