//! The exported image boots whatever a loader has left in the machine.

use std::fs;

use crate::exported::{assert_all_worked, export, qemu};
use crate::programs::{VIRT, build};
use crate::support::{self, Ran};

/// Where the loaders find the image: not where QEMU would put it.
const IMAGE: &str = "0x44200000";
const U_BOOT: &str = "/usr/lib/u-boot/qemu_arm64/u-boot.bin";

/// Boots from `programs/loader.S`, which leaves `state`, on both builds.
fn boots_after(state: &str, cpu: &str) {
    for (release, more) in [(7, &[][..]), (10, &["--release"])] {
        let options = ["--icount", "--cpu", cpu, "--qemu", &support::qemu(release)];
        let sandbox = export(&[&options, more].concat());
        let size = fs::metadata(sandbox.path("tabique.img")).unwrap().len().next_multiple_of(16);
        let macros =
            [format!("-D{state}"), format!("-DIMAGE={IMAGE}"), format!("-DFILE_SIZE={size}")];
        build(&sandbox, "loader", "loader", &[VIRT, &macros[0], &macros[1], &macros[2]]);
        let image = format!("loader,file=tabique.img,addr={IMAGE},force-raw=on");
        let ran = Ran::of(&mut qemu(&sandbox, "", &["-kernel", "loader.bin", "-device", &image]));
        assert_all_worked(ran.says("loader: the state is left"));
    }
}

#[test]
fn devices_interrupts_are_enabled_and_asserted() {
    boots_after("ASSERTED_SPIS", "cortex-a57");
}

#[test]
fn the_el2_timers_interrupt_is_active() {
    boots_after("ACTIVE_TIMER", "cortex-a57");
}

#[test]
fn a_priority_is_running() {
    boots_after("RUNNING_PRIORITY", "cortex-a57");
}

#[test]
fn private_interrupts_are_in_group_0() {
    boots_after("GROUP_0", "cortex-a57");
}

#[test]
fn private_interrupts_are_masked_by_their_priorities() {
    boots_after("MASKED", "cortex-a57");
}

#[test]
fn private_interrupts_are_edge_triggered() {
    boots_after("EDGES", "cortex-a57");
}

#[test]
fn the_list_registers_hold_interrupts() {
    boots_after("LIST_REGISTERS", "cortex-a57");
}

#[test]
fn breakpoints_are_set() {
    boots_after("BREAKPOINTS", "cortex-a57");
}

#[test]
fn el2_is_in_host_mode_with_virtual_interrupts_raised() {
    boots_after("CONTROLS", "max");
}

#[test]
fn the_memory_past_the_file_is_not_zero() {
    boots_after("DIRTY_RAM", "cortex-a57");
}

/// U-Boot reads both files from QEMU, and passes on its own device tree. The first key stops its countdown.
#[test]
fn u_boot_starts_it_at_el2() {
    for (release, more) in [(7, &["--release"][..]), (10, &["--cpus", "2"])] {
        let options = ["--icount", "--qemu", &support::qemu(release)];
        let sandbox = export(&[&options, more].concat());
        let typed = format!(
            "\nqfw load {IMAGE} 0x48000000; booti {IMAGE} 0x48000000:$filesize $fdtcontroladdr\n"
        );
        let ran = Ran::of(&mut qemu(&sandbox, &typed, &["-bios", U_BOOT]));
        assert_all_worked(ran.says("U-Boot 20").says("Starting kernel"));
    }
}
