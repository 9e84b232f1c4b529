//! A kernel does random legal operations, and must print the same here as on bare QEMU.

use crate::fixtures::{bare_qemu, build, kernel};
use crate::support::{Ran, Sandbox};

/// Each line is 20 operations.
fn agree(gic: u8, seed: u32, lines: usize) {
    let sandbox = Sandbox::new();
    let macros = [format!("GIC={gic}"), format!("SEED={seed}"), format!("LINES={lines}")];
    build(&sandbox, "random", &macros.each_ref().map(String::as_str));
    let options = ["-kernel", "random.bin", "-M", &format!("gic-version={gic}")];
    let bare = Ran::of(bare_qemu(&sandbox, 10, "16M").args(options));
    let expected: Vec<_> = bare.status(0).stdout.lines().collect();
    assert_eq!(expected.len(), lines);
    assert!(bare.stdout.matches('!').count() > lines / 10, "too few interrupts were taken");

    // With a twin and a short slice, any state may be switched out and back.
    let guest = |name| kernel(name, "random.bin") + &format!("gic = {gic}\n");
    let system = format!("slice = '100us'\nswitch = 'tagged'\n{}{}", guest("a"), guest("b"));
    let ran = sandbox.run(&system, &["--icount", "--release"]);
    for name in ["a", "b"] {
        let mut printed = ran.status(0).lines_of(name);
        printed.retain(|line| line.ends_with(';'));
        for (number, expected) in expected.iter().enumerate() {
            assert_eq!(
                printed.get(number),
                Some(expected),
                "GICv{gic}, seed {seed}, line {number}"
            );
        }
    }
}

#[test]
fn the_gic_the_timers_and_the_uart_answer_as_on_bare_qemu() {
    agree(3, 1, 1500);
    agree(2, 10, 2200);
}

#[test]
#[ignore = "a soak of four million operations, in five minutes"]
fn they_do_so_for_many_seeds() {
    (10..50).for_each(|seed| agree(2 + (seed % 2) as u8, seed, 5000));
}
