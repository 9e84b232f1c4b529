//! What the hypervisor owes an unmodified guest, and what many of them cost the audit.

use crate::fixtures::{build, kernel, passed, run_command, with_input};
use crate::support::Sandbox;

#[test]
fn a_reset_that_leaves_out_a_step_is_caught() {
    let sandbox = Sandbox::new();
    build(&sandbox, "reset", &[]);
    for (fault, rule) in
        [("no-scrub-on-reset", "scrubbed_before_use"), ("no-tlbi-on-reset", "valid_tlb")]
    {
        let mut run = run_command(&sandbox, &kernel("reset", "reset.bin"), &["--fault", fault]);
        with_input(&sandbox, &mut run, "rq").status(3).says(&format!("VIOLATION of {rule}:"));
    }
}

#[test]
fn a_reset_that_leaves_the_new_image_in_the_caches_is_caught() {
    let sandbox = Sandbox::new();
    build(&sandbox, "reset", &[]);
    let options = ["--fault", "no-clean-on-set-way"];
    let mut run = run_command(&sandbox, &kernel("reset", "reset.bin"), &options);
    with_input(&sandbox, &mut run, "rq").status(3).says("VIOLATION of valid_cache:");
}

#[test]
fn set_and_way_operations_that_clean_nothing_are_caught() {
    let sandbox = Sandbox::new();
    build(&sandbox, "caches", &[]);
    let system = kernel("loader", "caches.bin");
    passed(sandbox.run(&system, &[]).says("no violation"), "loader", 1);
    let ran = sandbox.run(&system, &["--fault", "no-clean-on-set-way"]);
    ran.status(3).says("VIOLATION of valid_cache:");
}

#[test]
fn writable_firmware_is_caught() {
    const POWER_OFF: [u32; 3] = [0x5280_0100, 0x72b0_8000, 0xd400_0002];
    let sandbox = Sandbox::new();
    sandbox.write("off.bin", POWER_OFF.map(u32::to_le_bytes).concat());
    let system = kernel("rom", "off.bin") + "boot = 'firmware'\n";
    sandbox.run(&system, &[]).status(0).says("no violation");
    let ran = sandbox.run(&system, &["--fault", "writable-firmware"]);
    ran.status(3).says("VIOLATION of same_state: stage 2 has the wrong permissions");
}

#[test]
fn the_most_guests_finish_on_the_default_build() {
    let sandbox = Sandbox::new();
    build(&sandbox, "caches", &[]);
    let guest = |number| kernel(&format!("g{number}"), "caches.bin").replace("16M", "4M");
    let system = "switch = 'tagged'\n".to_owned() + &(0..255).map(guest).collect::<String>();
    let ran = sandbox.run(&system, &[]);
    ran.says("no violation").says("all memory came back");
    (0..255).for_each(|number| passed(&ran, &format!("g{number}"), 1));
}
