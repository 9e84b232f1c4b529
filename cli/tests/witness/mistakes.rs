//! A trusted guest's own missing barriers and invalidations.

use crate::fixtures::{CLEAN, witness};
use crate::support::{Ran, Sandbox, root};

const SOURCE: &str = include_str!("careless.c");

/// Boots `careless.c` with one of its macros `defined` otherwise.
fn boot(defined: Option<(&str, &str)>) -> Ran {
    const FLAGS: &str = "-O1 -g -Wall -Wextra -Werror -ffreestanding -nostdlib -static -no-pie \
        -fno-pie -mgeneral-regs-only -Wl,--build-id=none careless.c -o careless.elf -T";
    let sandbox = Sandbox::new();
    sandbox.write("careless.c", SOURCE);
    let mut gcc = sandbox.program("aarch64-linux-gnu-gcc");
    gcc.args(FLAGS.split_whitespace()).arg(root().join("guests/c/guest.ld"));
    Ran::of(gcc.args(defined.map(|(name, text)| format!("-D{name}={text:?}")))).status(0);
    // With time counted in instructions, no interrupt stands in for a barrier.
    witness(&sandbox, "run careless.elf --kind trusted --release --icount", "")
}

#[test]
fn with_all_its_maintenance_it_is_left_alone() {
    boot(None).status(0).says(CLEAN);
}

#[test]
fn each_omission_is_its_own_mistake_at_the_line_that_relies_on_it() {
    for (name, instructions, usage, why) in [
        ("PUBLISH", "", "first", "before a DSB has made its new entry visible"),
        ("PUBLISH", "dsb ishst", "first", "before an ISB has followed the DSB"),
        ("INVALIDATE", "", "second", "no TLBI followed the store"),
        ("INVALIDATE", "tlbi vae1, %0; dsb ish", "second", "no DSB made the store visible"),
        ("INVALIDATE", "dsb ishst; tlbi vae1, %0", "second", "no DSB has waited for the TLBI"),
        ("INVALIDATE", "dsb ish; tlbi vae1, xzr; dsb ish", "second", "with 0x0 does not cover it"),
    ] {
        let line = 1 + SOURCE.lines().position(|it| it.contains(&format!("{usage} use"))).unwrap();
        let ran = boot(Some((name, instructions)));
        ran.status(3).says("VIOLATION of witness_tlb: careless's own mistake").says(why);
        let used = ran.stdout.lines().find(|it| it.contains("  used: careless at "));
        assert!(used.is_some_and(|it| it.contains(&format!("careless.c:{line}"))), "{ran}");
    }
}
