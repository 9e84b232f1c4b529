//! Guests with several virtual processors.

use crate::fixtures::{Conversation, build, kernel, linux, passed, run_command, with_input};
use crate::support::{Sandbox, guest};

#[test]
fn four_virtual_processors_share_any_number_of_real_ones() {
    for (gic, runs) in [(3, &["1", "2 --release", "4"][..]), (2, &["1 --release", "2"])] {
        let sandbox = Sandbox::new();
        build(&sandbox, "several", &[&format!("GIC={gic}")]);
        let system = format!(
            "slice = '1ms'\nswitch = 'tagged'\n{}cpus = 4\ngic = {gic}\n{}",
            kernel("four", "several.bin"),
            guest("keeper", "untrusted", "keeper", "rounds=20")
        );
        for run in runs {
            let options: Vec<_> = ["--cpus"].into_iter().chain(run.split(' ')).collect();
            let ran = with_input(&sandbox, &mut run_command(&sandbox, &system, &options), "rq");
            passed(&ran, "four", 2);
        }
    }
}

#[test]
fn linux_takes_a_processor_offline_and_back_and_reboots_beside_the_intruder() {
    let sandbox = Sandbox::new();
    let system = format!(
        "cpus = 2\nswitch = 'tagged'\n{}cpus = 4\n{}expect = 'stopped'",
        linux("linux", ""),
        guest("intruder", "untrusted", "intruder", "")
    );
    let mut run = Conversation::over_pipes(&mut run_command(&sandbox, &system, &["--release"]));
    run.expect("Brought up 1 node, 4 CPUs");
    // Before Linux sets its UART up, while most of its processors sleep.
    run.send("mount -t sysfs sys /sys; cd /sys/devices/system/cpu\n");
    for (online, list) in [(0, "0-1,3"), (1, "0-3")] {
        run.send(&format!("echo {online} >cpu2/online; echo cpus=$(cat online)\n"));
        run.expect(&format!("cpus={list}\n"));
    }
    run.send("reboot -f\n");
    run.expect("Brought up 1 node, 4 CPUs");
    run.send("poweroff -f\n");
    run.expect("--- summary ---");
    assert_eq!(run.status(), Some(0));
}
