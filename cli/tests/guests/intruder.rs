//! The intruder is refused or stopped on every route.

use crate::system::{EVERY_SETUP, Guest, KINDS, System, cause};

/// A route, the kind that can take it, and what the hypervisor says when it stops the guest.
const FATAL: &[(&str, &str, &str)] = &[
    ("sctlr", "untrusted", "it wrote SCTLR_EL1"),
    ("ttbr0", "untrusted", "it wrote TTBR0_EL1"),
    ("ttbr1", "untrusted", "it wrote TTBR1_EL1"),
    ("tcr", "untrusted", "it wrote TCR_EL1"),
    ("mair", "untrusted", "it wrote MAIR_EL1"),
    ("amair", "untrusted", "it wrote AMAIR_EL1"),
    ("read", "trusted", "read at va 0xffffff8040000000: pa 0x40000000 is not its memory"),
    ("write", "trusted", "write at va 0xffffff8040000000: pa 0x40000000 is not its memory"),
    ("uart", "trusted", "write at va 0xffffff8009000000: pa 0x9000000 is not its memory"),
    ("fetch", "trusted", "fetch at va 0xffffff8040000000: pa 0x40000000 is not its memory"),
    ("walk", "trusted", "0x40000000"),
    ("freed", "trusted", "read at va 0xffffff8010000000: pa 0x10000000 is not its memory"),
];

#[test]
fn no_route_reaches_the_secret() {
    for setup in EVERY_SETUP {
        let fatal = FATAL.iter().map(|(route, kind, _)| {
            Guest::new(route, kind, &format!("intruder {route}")).with("memory", "8K")
        });
        let guests = fatal.chain(Guest::both_kinds("intruder")).map(Guest::stopped);
        let ran = System::new(setup, guests).slice("10ms").boot_beside_keeper(200);
        for (route, _, expected) in FATAL {
            assert!(cause(&ran, route).contains(expected), "{route}\n{ran}");
        }
        for kind in KINDS {
            let lines = ran.lines_of(kind);
            assert_eq!(
                lines.iter().filter(|line| line.contains(": refused, ")).count(),
                12,
                "{ran}"
            );
        }
    }
}
