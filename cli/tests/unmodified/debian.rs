//! Debian's own Linux, U-Boot and UEFI firmware.

use std::time::SystemTime;

use crate::fixtures::{Conversation, UEFI, linux, run_command, with_input};
use crate::support::{self, Sandbox, guest, root};

fn shipped(name: &str) -> String {
    std::fs::read_to_string(root().join("qemu").join(name)).unwrap()
}

#[test]
fn linux_takes_commands_sleeps_and_reboots_beside_paravirtual_guests() {
    let sandbox = Sandbox::new();
    // The file ends with the keeper, which must last for some of Linux's boot.
    let system = shipped("linux.toml")
        + "args = 'rounds=300'\n"
        + &guest("intruder", "untrusted", "intruder", "")
        + "expect = 'stopped'";
    let mut run = Conversation::over_pipes(&mut run_command(&sandbox, &system, &[]));
    // Long before Linux has a driver for its UART.
    run.send("touch /mark; echo sum=$((6 * 7))\n");
    run.expect("[linux] sum=42\n");
    run.expect("[linux] ~ # ");

    run.send("mount -t proc proc /proc; cat /proc/uptime; sleep 1; cat /proc/uptime; echo $?up\n");
    let uptime = |line: &str| line.strip_prefix("[linux] ")?.split(' ').next()?.parse().ok();
    let mut uptimes: Vec<f64> = run.expect("[linux] 0up\n").lines().filter_map(uptime).collect();
    uptimes.dedup();
    assert!(uptimes.len() >= 2 && uptimes[uptimes.len() - 1] - uptimes[0] > 0.99, "{uptimes:?}");

    run.send("reboot -f\n");
    run.expect("Booting Linux on physical CPU");
    run.send("test -e /mark; echo missing=$?; poweroff -f\n");
    run.expect("[linux] missing=1\n");
    run.expect("no violation");
    assert_eq!(run.status(), Some(0));
}

#[test]
fn two_linux_guests_run_at_once() {
    let names = ["one", "two"];
    let system = names.map(|name| {
        linux(name, &format!("-- -c \"echo {name} >/name; sleep 1; cat /name; poweroff -f\""))
    });
    let ran = Sandbox::new().run(&system.concat(), &["--cpu", "max"]);
    ran.status(0).says("no violation");
    for name in names {
        assert!(ran.lines_of(name).contains(&name), "{ran}");
        let booted = ran.stdout.find(&format!("[{name}] [")).unwrap();
        assert!(booted < ran.stdout.find("Power down").unwrap(), "{ran}");
    }
}

#[test]
fn u_boot_answers_at_its_prompt_and_resets() {
    let sandbox = Sandbox::new();
    // The first key after each start stops the countdown.
    let typed = "\nmw.l 44000000 cafe\nmd.l 44000000 1\nreset\n\nmd.l 44000000 1\npoweroff\n";
    let ran = with_input(&sandbox, &mut run_command(&sandbox, &shipped("u-boot.toml"), &[]), typed);
    ran.status(0).says("DRAM:  128 MiB").says("[u-boot] => poweroff");
    let (written, fresh) = (ran.stdout.find(": 0000cafe"), ran.stdout.find(": 00000000"));
    assert!(written.is_some() && written < fresh, "{ran}");
}

#[test]
fn uefi_reaches_its_shell_and_its_variables_outlast_a_reset() {
    let sandbox = Sandbox::new();
    let system =
        format!("[[guest]]\nname = 'uefi'\nkind = 'unmodified'\nimage = '{UEFI}'\nmemory = '128M'");
    let variable = "setvar Kept -guid 11111111-2222-3333-4444-555555555555";
    let mut run = Conversation::over_pipes(&mut run_command(&sandbox, &system, &["--release"]));
    let mut shell = |typed: &str| {
        run.expect("any other key to continue");
        run.send(" ");
        run.expect("Shell> ");
        run.send(typed);
    };
    shell(&format!("{variable} -nv -bs =c0ffee\rreset\r"));
    shell(&format!("{variable}\rreset -s\r"));
    run.expect("C0 FF EE");
    assert_eq!(run.status(), Some(0));
}

#[test]
fn linux_knows_the_date_on_newer_processors_and_on_either_qemu() {
    for (release, cpu, gic) in
        [(7, "cortex-a57", 2), (10, "cortex-a710", 3), (10, "neoverse-n2", 3)]
    {
        let system = linux("linux", "quiet -- -c \"date +date=%s; poweroff -f\"");
        let options = ["--release", "--qemu", &support::qemu(release), "--cpu", cpu];
        let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let (before, ran) = (now(), support::run(&format!("{system}gic = {gic}"), &options));
        let lines = ran.status(0).lines_of("linux");
        let date = lines.iter().rev().find_map(|line| line.strip_prefix("date=")?.parse().ok());
        assert!(date.is_some_and(|date| (before - 2..=now() + 1).contains(&date)), "{ran}");
    }
}
