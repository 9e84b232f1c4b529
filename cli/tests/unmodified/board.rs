//! Bare-metal kernels for `virt`. Those that check only what QEMU's own board does must pass there too.

use crate::fixtures::{
    bare_qemu, build, kernel, passed, passes_on_bare_qemu, run_command, with_input,
};
use crate::support::{CPUS, Ran, Sandbox, guest};

#[test]
fn the_gic_keeps_its_rules_across_switches() {
    let sandbox = Sandbox::new();
    build(&sandbox, "gic", &[]);
    passes_on_bare_qemu(&sandbox, "gic.bin", &[]);
    // The short slice takes the processor away in the middle of handlers.
    let system = format!(
        "slice = '100us'\nswitch = 'tagged'\n{}{}",
        kernel("raw", "gic.bin"),
        kernel("elf", "gic.elf")
    );
    for cpu in CPUS {
        let ran = sandbox.run(&system, &["--icount", "--release", "--cpu", cpu]);
        passed(&ran, "raw", 1);
        passed(&ran, "elf", 1);
    }
}

#[test]
fn a_paravirtual_neighbour_finds_nothing_of_the_gic_or_the_timers() {
    let sandbox = Sandbox::new();
    build(&sandbox, "unruly", &["STORM"]);
    let sweep = format!(
        "slice = '1ms'\nswitch = 'tagged'\n{}",
        guest("sweep", "untrusted", "rogue", "registers count=10")
    );
    let storm = kernel("storm", "unruly.bin") + "time_limit = '20ms'\nexpect = 'stopped'\n";
    let alone = sandbox.run(&sweep, &["--icount", "--release"]);
    let beside = sandbox.run(&(sweep + &storm), &["--icount", "--release"]);
    assert_eq!(alone.status(0).lines_of("sweep"), beside.status(0).lines_of("sweep"));
}

#[test]
fn both_timers_wake_a_guest_whose_sleep_costs_nothing() {
    let sandbox = Sandbox::new();
    build(&sandbox, "timers", &["SLEEP_MILLISECONDS=3600000"]);
    passes_on_bare_qemu(&sandbox, "timers.bin", &[]);
    // A machine that spun through these hours would meet the time-out.
    let sleeper = |name| kernel(name, "timers.bin") + "time_limit = '100ms'\n";
    let ran = sandbox.run(&(sleeper("one") + &sleeper("two")), &["--icount", "--release"]);
    passed(&ran, "one", 1);
    passed(&ran, "two", 1);
}

#[test]
fn both_timers_wake_a_guest_while_another_spins() {
    let sandbox = Sandbox::new();
    build(&sandbox, "timers", &["SLEEP_MILLISECONDS=5"]);
    let spin = guest("spin", "untrusted", "rogue", "spin");
    let system = format!(
        "slice = '1ms'\n{}{spin}time_limit = '50ms'\nexpect = 'stopped'\n",
        kernel("timers", "timers.bin")
    );
    let ran = sandbox.run(&system, &["--icount", "--release"]);
    passed(&ran, "timers", 1);
    assert!(ran.stdout.find("passed") < ran.stdout.find("time limit"), "{ran}");
}

#[test]
fn cancelled_timers_stay_silent_and_edge_triggered_ones_keep_ticking() {
    for gic in [2, 3] {
        let sandbox = Sandbox::new();
        build(&sandbox, "silenced", &[&format!("GIC={gic}")]);
        passes_on_bare_qemu(&sandbox, "silenced.bin", &["-M", &format!("gic-version={gic}")]);
        let guest = |name| kernel(name, "silenced.bin") + &format!("gic = {gic}\n");
        let ran = sandbox.run(&guest("alone"), &["--icount", "--release"]);
        passed(&ran, "alone", 1);
        let system = format!("slice = '100us'\nswitch = 'tagged'\n{}{}", guest("a"), guest("b"));
        let ran = sandbox.run(&system, &["--icount", "--release"]);
        passed(&ran, "a", 1);
        passed(&ran, "b", 1);
    }
}

#[test]
fn a_kernel_for_a_gicv2_is_told_of_the_key() {
    let sandbox = Sandbox::new();
    build(&sandbox, "echo", &["GIC=2"]);
    let system = kernel("old", "echo.bin") + "time_limit = '1s'\n";
    let ran = sandbox.run(&system, &["--icount", "--release", "--timeout", "2"]);
    assert_eq!((ran.stdout.clone() + &ran.stderr).matches("gic = 2").count(), 1, "{ran}");
}

#[test]
fn flash_the_clock_and_empty_slots_are_as_on_qemu() {
    let sandbox = Sandbox::new();
    build(&sandbox, "devices", &[]);
    let options = ["-kernel", "devices.bin", "-rtc", "base=2025-01-01T00:00:00,clock=vm"];
    let bare = Ran::of(bare_qemu(&sandbox, 10, "16M").args(options));
    assert_eq!(bare.status(0).stdout, "passed\n1735689600\n");
    let ran = sandbox.run(&kernel("devices", "devices.bin"), &["--icount"]);
    ran.status(0).says("[devices] passed\n").says("[devices] 1735689600\n");
}

#[test]
fn breakpoints_watchpoints_and_steps_are_each_guests_own() {
    let sandbox = Sandbox::new();
    build(&sandbox, "debug", &["BYSTANDER"]);
    std::fs::rename(sandbox.path("debug.bin"), sandbox.path("bystander.bin")).unwrap();
    build(&sandbox, "debug", &[]);
    passes_on_bare_qemu(&sandbox, "debug.bin", &[]);
    let guests = [("one", "debug.bin"), ("bystander", "bystander.bin"), ("two", "debug.bin")];
    let tables = guests.map(|(name, image)| kernel(name, image)).concat();
    let system = format!("slice = '100us'\nswitch = 'tagged'\n{tables}");
    let ran = sandbox.run(&system, &["--icount", "--release"]);
    guests.iter().for_each(|(name, _)| passed(&ran, name, 1));
}

#[test]
fn a_guest_that_only_polls_the_uart_sleeps() {
    let sandbox = Sandbox::new();
    build(&sandbox, "poll", &[]);
    let system = kernel("poll", "poll.bin") + "time_limit = '100ms'";
    passed(&sandbox.run(&system, &["--icount", "--release"]), "poll", 1);
}

#[test]
fn accesses_of_every_form_reach_devices_or_abort() {
    let sandbox = Sandbox::new();
    build(&sandbox, "bus", &[]);
    // QEMU 10 makes one access of a pair of words, and its GIC ignores that.
    Ran::of(bare_qemu(&sandbox, 7, "16M").args(["-kernel", "bus.elf"])).status(0).says("passed");
    passed(&sandbox.run(&kernel("bus", "bus.elf"), &[]), "bus", 1);
}

#[test]
fn the_processor_hides_what_is_not_switched() {
    let sandbox = Sandbox::new();
    build(&sandbox, "processor", &[]);
    for cpu in ["cortex-a57", "max"] {
        passed(&sandbox.run(&kernel("cpu", "processor.bin"), &["--cpu", cpu]), "cpu", 1);
    }
}

#[test]
fn a_reset_guest_has_fresh_ram_and_interrupt_state() {
    let sandbox = Sandbox::new();
    build(&sandbox, "reset", &[]);
    let system = kernel("reset", "reset.bin") + &guest("keeper", "untrusted", "keeper", "");
    for options in [&[][..], &["--release"]] {
        let ran = with_input(&sandbox, &mut run_command(&sandbox, &system, options), "rrq");
        passed(&ran, "reset", 3);
    }
}

#[test]
fn an_unruly_guest_harms_only_itself() {
    for (behaviour, cause) in
        [("STORM", "time limit"), ("RESETS", "time limit"), ("LOST", "vectors (VBAR_EL1)")]
    {
        let sandbox = Sandbox::new();
        build(&sandbox, "unruly", &[behaviour]);
        let system = format!(
            "slice = '100us'\nswitch = 'tagged'\n{}time_limit = '20ms'\nexpect = 'stopped'\n{}",
            kernel("unruly", "unruly.bin"),
            guest("keeper", "untrusted", "keeper", "rounds=20")
        );
        let ran = sandbox.run(&system, &["--icount", "--release"]);
        ran.status(0).says(cause);
        if behaviour != "LOST" {
            assert!(ran.stdout.rfind("[keeper]") < ran.stdout.find(cause), "{ran}");
        }
    }
}
