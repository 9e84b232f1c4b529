//! What Linux's boot costs under the hypervisor, in instructions that QEMU counts.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::process::{Command, Stdio};

use tabique::system::System;

use crate::fixtures::{DEBIAN, bare_qemu, linux};
use crate::support::{Sandbox, TIMEOUT};

/// The instructions from reset to power-off, at every exception level. Time asleep adds none.
fn instructions(sandbox: &Sandbox, name: &str, qemu: &mut Command) -> f64 {
    let listener = UnixListener::bind(sandbox.path(name)).unwrap();
    qemu.args(["-no-shutdown", "-qmp", &format!("unix:{}", sandbox.path(name).display())]);
    let log = std::fs::File::create(sandbox.path("log")).unwrap();
    let mut child = qemu.stdout(Stdio::from(log)).spawn().unwrap();
    let (mut monitor, _) = listener.accept().unwrap();
    let mut answers = BufReader::new(monitor.try_clone().unwrap()).lines().map(Result::unwrap);
    let mut ask = |command: &str, awaited: &str| {
        writeln!(monitor, r#"{{"execute": "{command}"}}"#).unwrap();
        answers.find(|line| line.contains(awaited)).unwrap()
    };
    ask("qmp_capabilities", "STOP");
    let answer: serde_json::Value = serde_json::from_str(&ask("query-replay", "icount")).unwrap();
    ask("quit", "return");
    child.wait().unwrap();
    assert!(sandbox.read("log").contains("Power down"));
    answer["return"]["icount"].as_f64().unwrap()
}

#[test]
#[ignore = "a measurement, of three boots: run it with --ignored --nocapture"]
fn linux_reaches_its_shell_within_a_tenth_more_instructions() {
    let sandbox = Sandbox::new();
    let path = sandbox.write("system.toml", linux("linux", "-- -c \"poweroff -f\""));
    sandbox.tabique(&["export", "system.toml", "--release", "--icount", "-o", "."]).status(0);
    let hosted = instructions(
        &sandbox,
        "hosted",
        sandbox.program("timeout").args([TIMEOUT, "sh", "qemu.sh"]),
    );

    // The tree decides what Linux probes, so it is tried with QEMU's own and with the guest's.
    let guest = &System::load(Some(&path)).unwrap().guests[0];
    let tree = guest.image.pieces.iter().find(|piece| piece.pa == guest.image.device_tree);
    sandbox.write("tree.dtb", &tree.unwrap().bytes);
    for (name, tree) in [("own-tree", &[][..]), ("same-tree", &["-dtb", "tree.dtb"])] {
        let mut qemu = bare_qemu(&sandbox, 10, "512M");
        qemu.args([
            "-kernel",
            &format!("{DEBIAN}/linux"),
            "-initrd",
            &format!("{DEBIAN}/initrd.gz"),
        ]);
        let bare = instructions(&sandbox, name, qemu.args(["-append", &guest.args]).args(tree));
        println!("{name}: {hosted} hosted, {bare} bare, ratio {:.3}", hosted / bare);
        assert!(hosted / bare <= 1.1);
    }
}
