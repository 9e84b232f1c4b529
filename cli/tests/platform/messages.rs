//! `--qemu` and `--hypervisor`, and what the user is told when the machine does not start.

use std::fs;

use crate::support::{self, Ran, Sandbox, TIMEOUT, guest, root, tabique};

const HELLO: [&str; 4] = ["run", "builtin:hello", "--timeout", TIMEOUT];

#[test]
fn a_qemu_that_is_too_old_is_named_as_such() {
    let mock = root().join("cli/tests/platform/mocks/qemu-system-aarch64");
    let sandbox = Sandbox::new();
    for arguments in [&HELLO[..], &["check", "builtin:tour"], &["fuzz", "--steps", "10"]] {
        let mut command = sandbox.command(arguments);
        let ran = Ran::of(command.arg("--qemu").arg(&mock).env("MOCK_QEMU", "6.2.0"));
        ran.status(2).says("QEMU 6.2 is too old: Tabique needs 7.2 or later").says("--qemu");
    }
    let ran = Ran::of(sandbox.command(&HELLO).arg("--qemu").arg(&mock).env("MOCK_QEMU", "10.1.0"));
    ran.status(2).says("QEMU would not start").says("no such option").never_says("too old");
}

#[test]
fn a_program_that_is_no_qemu_is_named_as_such() {
    for (program, words) in [("false", "false is not QEMU"), ("./absent", "cannot start ./absent")]
    {
        tabique(&[&HELLO[..], &["--qemu", program]].concat()).status(2).says(words);
    }
}

#[test]
fn a_qemu_that_cannot_get_its_memory_says_how_much_and_how_to_ask_for_less() {
    let sandbox = Sandbox::new();
    sandbox
        .write("system.toml", "memory = '64G'\n".to_owned() + &guest("a", "trusted", "hello", ""));
    for release in [7, 10] {
        let run = |build: &[&str]| {
            let mut limited = sandbox.program("sh");
            limited.args([
                "-c",
                "ulimit -v 8000000 && exec \"$@\"",
                "sh",
                env!("CARGO_BIN_EXE_tabique"),
            ]);
            limited.args(["run", "system.toml", "--timeout", TIMEOUT]);
            Ran::of(limited.args(["--qemu", &support::qemu(release)]).args(build))
        };
        let ran = run(&["--release"]);
        ran.status(2).says("QEMU cannot get the 64G of RAM").says("lower `memory`");
        ran.never_says("--release");
        run(&[]).status(2).says("QEMU cannot get the ").says("or use --release");
    }
}

#[test]
fn the_hypervisor_that_is_named_is_the_one_that_boots() {
    let sandbox = Sandbox::new();
    for build in [&[][..], &["--release"]] {
        sandbox.tabique(&[&["export", "-o", "."], build].concat()).status(0);
        let run =
            || sandbox.tabique(&[&HELLO[..], &["--hypervisor", "tabique.img"], build].concat());
        run().status(0).says("[hello] ").says("every guest ended as expected");

        // The three instructions after its header now ask the firmware to turn the machine off.
        let power_off = [0x5280_0100_u32, 0x72b0_8000, 0xd400_0003].map(u32::to_le_bytes).concat();
        let mut image = fs::read(sandbox.path("tabique.img")).unwrap();
        image[64..76].copy_from_slice(&power_off);
        sandbox.write("tabique.img", image);
        run().status(3).says("before the hypervisor gave its verdict").never_says("[hello] ");
    }
}

#[test]
fn a_release_image_does_not_pass_for_an_audited_one() {
    let sandbox = Sandbox::new();
    sandbox.tabique(&["export", "-o", ".", "--release"]).status(0);
    let ran = sandbox.tabique(&[&HELLO[..], &["--hypervisor", "tabique.img"]].concat());
    ran.says("[hello] ").never_says("no violation");
}

#[test]
fn a_file_that_is_no_hypervisor_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.tabique(&["export", "-o", "."]).status(0);
    sandbox.write("empty", "");
    for (file, words) in [
        ("system.bundle", "it is not a hypervisor's image; `tabique export` writes one"),
        ("empty", "it is not a hypervisor's image"),
        ("absent", "cannot read it"),
    ] {
        sandbox.tabique(&[&HELLO[..], &["--hypervisor", file]].concat()).status(2).says(words);
    }
}
