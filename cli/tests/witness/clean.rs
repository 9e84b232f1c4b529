//! No false alarm. The long runs are ignored: `cargo test --test witness -- --ignored` does them.

use crate::fixtures::{CLEAN, witness};
use crate::support::{Ran, Sandbox, guest, root};
use crate::unmodified::{build, kernel, linux, passed};

/// Each build under each policy, on 1, 2 and 4 processors of four models.
const SETUPS: [&str; 4] = [
    "--release --switch flush --cpu cortex-a53",
    "--release --switch tagged --cpu max --cpus 4",
    "--switch flush --cpu cortex-a57 --cpus 2",
    "--switch tagged --cpu neoverse-n1",
];

#[track_caller]
fn run(sandbox: &Sandbox, system: &str, options: &str, input: &str) -> Ran {
    sandbox.write("system.toml", system);
    let ran = witness(sandbox, &format!("run system.toml {options}"), input);
    ran.status(0).says(CLEAN);
    ran
}

fn keeper() -> String {
    guest("keeper", "untrusted", "keeper", "pages=1 rounds=10")
}

#[test]
fn the_demo() {
    for setup in SETUPS {
        witness(&Sandbox::new(), &format!("run {setup}"), "").status(0).says(CLEAN);
    }
}

#[test]
fn the_suite_on_the_release_build() {
    witness(&Sandbox::new(), "check --release --switch tagged --cpus 2", "").status(0);
}

#[test]
fn scenarios_under_the_full_audit() {
    let words = "check builtin:tour builtin:hyper-tables builtin:page-reuse";
    witness(&Sandbox::new(), words, "").status(0).says("3 passed");
}

#[test]
fn a_flushed_guest_that_changes_table_on_another_processor_and_comes_back() {
    let sandbox = Sandbox::new();
    let lines = "a pin 0x10000000 pt\na on 1\na lswitch 0x10000000\na on 0\na lswitch 0\n";
    sandbox.write("back.scn", format!("guest a untrusted switch=flush\n{lines}"));
    witness(&sandbox, "check back.scn", "").status(0).says("1 passed");
}

#[test]
fn a_short_fuzz() {
    witness(&Sandbox::new(), "fuzz --seed 11 --steps 1500 --release --cpus 2", "").status(0);
}

/// A keeper, and the ill-behaved guests of both kinds.
fn ill_behaved() -> String {
    const STOPPED: &str = "expect = 'stopped'\n";
    let both = [
        ("rogue", "calls count=200", ""),
        ("rogue", "instructions count=150", ""),
        ("rogue", "timer", ""),
        ("rogue", "batch", ""),
        ("rogue", "set-way", ""),
        ("rogue", "hoard count=3", "memory = '64K'\n"),
        ("intruder", "", STOPPED),
    ];
    let both = ["untrusted", "trusted"].into_iter().flat_map(|kind| both.map(|it| (kind, it)));
    let trusted = [("rogue", "wild", STOPPED), ("intruder", "freed", STOPPED)];
    let all = both.chain(trusted.map(|it| ("trusted", it))).enumerate();
    let tables = all.map(|(number, (kind, (image, args, more)))| {
        guest(&format!("g{number}"), kind, image, args) + more
    });
    keeper() + &tables.collect::<String>()
}

#[test]
fn ill_behaved_guests() {
    for setup in [SETUPS[1], SETUPS[3]] {
        run(&Sandbox::new(), &ill_behaved(), setup, "");
    }
}

#[test]
fn emulated_devices_and_debug_registers() {
    let sandbox = Sandbox::new();
    sandbox.write("disk.img", (0..1 << 20).map(|at| (at % 251) as u8).collect::<Vec<_>>());
    for (name, macros, more, times) in [
        ("bus", &[][..], "", 1),
        ("debug", &[], "", 1),
        ("gic", &[], "", 1),
        ("disk", &["VERSION=2"], "disk = 'disk.img'\nvirtio = 'modern'\n", 2),
    ] {
        build(&sandbox, name, macros);
        let system = kernel(name, &format!("{name}.elf")) + more + &keeper();
        let ran = run(
            &sandbox,
            &format!("slice = '1ms'\n{system}"),
            "--release --icount --switch tagged",
            "",
        );
        passed(&ran, name, times);
    }
}

#[test]
fn four_virtual_processors_on_two_through_a_reset() {
    let sandbox = Sandbox::new();
    build(&sandbox, "several", &["GIC=3"]);
    let system = format!("slice = '1ms'\n{}cpus = 4\n{}", kernel("four", "several.bin"), keeper());
    passed(&run(&sandbox, &system, "--release --switch tagged --cpus 2", "rq"), "four", 2);
}

#[test]
#[ignore = "about two minutes of processor time"]
fn the_suite_and_the_ill_behaved_guests_in_every_setup() {
    for setup in SETUPS {
        witness(&Sandbox::new(), &format!("check {setup}"), "").status(0);
        run(&Sandbox::new(), &ill_behaved(), setup, "");
    }
}

#[test]
#[ignore = "about a minute of processor time"]
fn a_hundred_thousand_steps_of_fuzz() {
    // Its rounds take the two policies in turn.
    witness(&Sandbox::new(), "fuzz --seed 1 --steps 100000 --release --cpus 2", "").status(0);
}

#[test]
#[ignore = "about a minute of processor time"]
fn u_boot_resets() {
    let system = std::fs::read_to_string(root().join("qemu/u-boot.toml")).unwrap() + &keeper();
    for setup in [SETUPS[0], SETUPS[3]] {
        run(&Sandbox::new(), &system, setup, "\nreset\n\npoweroff\n").says("=> poweroff");
    }
}

#[test]
#[ignore = "about a minute of processor time"]
fn linux_with_two_virtual_processors() {
    let system = linux("linux", "quiet -- -c \"echo sum=$((6 * 7)); poweroff -f\"") + "cpus = 2\n";
    for setup in [SETUPS[2], "--release --switch tagged"] {
        run(&Sandbox::new(), &(system.clone() + &keeper()), setup, "").says("sum=42");
    }
}
