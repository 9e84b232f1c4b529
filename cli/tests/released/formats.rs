//! Opens a stored file of each format, and builds the guest. The stored trace is opened by the
//! viewer's tests, and `stored/bench.json` by the bench's.

use std::fs;

use crate::support::{Ran, Sandbox, TIMEOUT, root};

/// `mov w0, #8`, `movk w0, #0x8400, lsl #16` and `hvc #0`: PSCI's `SYSTEM_OFF`.
const POWER_OFF: [u32; 3] = [0x5280_0100, 0x72b0_8000, 0xd400_0002];

/// Boots the stored system file, with `image` as its guests'.
fn runs_in_the_stored_system(sandbox: &Sandbox, image: &[u8], options: &[&str]) {
    sandbox.write("guest.elf", image);
    sandbox.write("power-off.bin", POWER_OFF.map(u32::to_le_bytes).concat());
    let ran = sandbox.run(include_str!("stored/system.toml"), options);
    for (name, facts) in [
        ("plain", "untrusted under tagged, with 1024 pages and ``"),
        ("Own.tables-1", "trusted under tagged, with 384 pages and `two words`"),
    ] {
        let expected = [&format!("{name} is {facts}"), "the answer is 42", "done"];
        assert_eq!(ran.status(0).lines_of(name), expected);
    }
    ran.says("with 16 pages and `spin`").says("time limit").says("[hello] ").says("board: ");
}

#[test]
fn a_system_file_and_a_guests_image() {
    for build in [&[][..], &["--release"]] {
        runs_in_the_stored_system(&Sandbox::new(), include_bytes!("stored/guest.elf"), build);
    }
}

#[test]
fn a_guest_builds_with_todays_library() {
    let (sandbox, library) = (Sandbox::new(), root().join("guests/lib"));
    let manifest = format!(
        "[package]\nname = 'released'\nedition = '2024'\n\
         [dependencies]\ntabique-guest = {{ path = {library:?} }}\n"
    );
    sandbox.write("Cargo.toml", manifest);
    sandbox.write("src/main.rs", include_str!("guest.rs"));
    // The checkout's versions have been fetched already, so the test needs no network.
    sandbox.write("Cargo.lock", fs::read(root().join("Cargo.lock")).unwrap());
    let mut cargo = sandbox.program(root().join("scripts/bare-cargo"));
    cargo.env("CARGO_BUILD_BUILD_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/outside-guests"));
    Ran::of(cargo.args(["build", "--release", "--offline", "--target-dir", "target"])).status(0);
    let image = fs::read(sandbox.path("target/aarch64-unknown-none-softfloat/release/released"));
    runs_in_the_stored_system(&sandbox, &image.unwrap(), &[]);
}

#[test]
fn a_scenario() {
    let sandbox = Sandbox::new();
    sandbox.write("lines.scn", include_str!("stored/lines.scn"));
    sandbox.tabique(&["check", "lines.scn", "--trace", "t.jsonl"]).status(0).says("1 passed");
    assert_eq!(sandbox.read("t.jsonl").matches(r#"{"marker""#).count(), 17);
}

#[test]
fn a_bundle() {
    for build in [&[][..], &["--release"]] {
        let sandbox = Sandbox::new();
        sandbox.tabique(&[&["export", "-o", "."], build].concat()).status(0);
        sandbox.write("system.bundle", include_bytes!("stored/system.bundle"));
        Ran::of(sandbox.program("timeout").args([TIMEOUT, "sh", "qemu.sh"]))
            .status(0)
            .says("stored is trusted under flush, with 1024 pages and `from a bundle`")
            .says("the answer is 42");
    }
}
