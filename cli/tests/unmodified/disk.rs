//! The virtio block device.

use std::fs;

use crate::fixtures::{bare_qemu, build, kernel, passed};
use crate::support::{self, Ran, Sandbox, guest};

const INTERFACES: [(&str, u8); 2] = [("legacy", 1), ("modern", 2)];

/// What `disk.c` expects.
fn contents() -> Vec<u8> {
    (0..1 << 20).map(|at| (at % 251) as u8).collect()
}

#[test]
fn writes_outlast_a_reset_and_never_reach_the_file() {
    for (interface, version) in INTERFACES {
        let sandbox = Sandbox::new();
        build(&sandbox, "disk", &[&format!("VERSION={version}")]);
        let file = sandbox.write("disk.img", contents());
        let system =
            kernel("disk", "disk.bin") + &format!("disk = 'disk.img'\nvirtio = '{interface}'");
        let ran = sandbox.run(&system, &[]);
        passed(&ran, "disk", 2);
        ran.says("no violation").says("its disk");
        assert!(fs::read(file).unwrap() == contents());

        let drive = format!(
            "-kernel disk.bin -drive file=disk.img,format=raw,if=none,id=disk \
             -device virtio-blk-device,drive=disk,bus=virtio-mmio-bus.0 \
             -global virtio-mmio.force-legacy={}",
            version == 1
        );
        let bare = Ran::of(bare_qemu(&sandbox, 10, "16M").args(drive.split(' ')));
        assert_eq!(bare.status(0).stdout, "passed\npassed\n");
    }
}

#[test]
fn a_rogue_driver_harms_only_itself() {
    let sandbox = Sandbox::new();
    build(&sandbox, "rogue_disk", &["ROUNDS=400"]);
    sandbox.write("disk.img", contents());
    let qemu = support::qemu(10);
    let judges: [&[&str]; 2] = [&[], &["--release", "--witness", "--qemu", &qemu]];
    for ((interface, _), options) in INTERFACES.into_iter().zip(judges) {
        let system = format!(
            "slice = '1ms'\nswitch = 'tagged'\n{}disk = 'disk.img'\nvirtio = '{interface}'\n{}",
            kernel("rogue", "rogue_disk.bin"),
            guest("keeper", "untrusted", "keeper", "rounds=20")
        );
        passed(&sandbox.run(&system, options), "rogue", 1);
    }
}

#[test]
fn a_file_that_is_no_raw_disk_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("kernel", "code");
    let system = kernel("guest", "kernel") + "disk = 'disk.img'";
    for (bytes, cure) in [(&b""[..], "truncate -s"), (b"QFI\xfb", "qemu-img convert")] {
        sandbox.write("disk.img", bytes);
        sandbox.run(&system, &[]).status(2).says(cure);
    }
    fs::File::create(sandbox.path("disk.img")).unwrap().set_len(3 << 30).unwrap();
    sandbox.run(&system, &[]).status(2).says("limit of 2G");
}
