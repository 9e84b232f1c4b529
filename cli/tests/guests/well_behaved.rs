//! Guests that keep the rules.

use crate::system::{CHECKED, EVERY_SETUP, Guest, KINDS, RELEASE, System};

#[test]
fn the_os_keeps_its_processes_apart() {
    for setup in EVERY_SETUP {
        let ran = System::new(setup, Guest::both_kinds("os workers=3")).slice("200us").boot();
        let [untrusted, trusted] = KINDS.map(|kind| ran.lines_of(kind));
        assert_eq!(untrusted[1..], trusted[1..], "{ran}");
        ran.says("[trusted] process 4 says: I will write over my own code")
            .says("[trusted] process 4 is killed")
            .says("[trusted] process 5 does not yield, so the timer takes the processor")
            .says("[trusted] process 3 exited with 1206, after ");
    }
}

#[test]
fn the_os_has_room_for_its_most_workers() {
    System::new(RELEASE, Guest::both_kinds("os workers=16")).boot().says("process 17 is killed");
}

#[test]
fn sixty_four_guests_keep_their_secrets() {
    let keeper = |id: usize| {
        Guest::new(&format!("k{id}"), KINDS[id % 2], "keeper pages=1 rounds=2").with("memory", "8K")
    };
    for setup in [CHECKED, RELEASE] {
        let ran = System::new(setup, (0..64).map(keeper)).slice("100ms").boot();
        let (started, ended) = (ran.stdout.rfind("I keep a secret"), ran.stdout.find("is intact"));
        assert!(started < ended, "all 64 were alive at once\n{ran}");
        assert_eq!(ran.stdout.matches("is intact").count(), 64, "{ran}");
    }
}

#[test]
fn a_mistaken_argument_is_named() {
    let commands =
        ["rogue spni", "keeper round=1", "os workers=x", "rogue cyclic", "runner", "os 3"];
    let guests =
        commands.iter().zip(0..).map(|(it, id)| Guest::new(&format!("g{id}"), KINDS[0], it));
    System::new(RELEASE, guests)
        .try_boot(&[])
        .status(1)
        .says("[g0] unknown argument `spni`; choose from calls, ")
        .says("[g1] unknown option `round`; choose from rounds, pages")
        .says("[g2] `workers` takes a decimal number")
        .says("[g3] `cyclic` needs kind = \"trusted\"")
        .says("[g4] error: this guest runs scenarios")
        .says("[g5] unknown argument `3`")
        .says("g0: exited with 2");
}

#[test]
fn the_checked_build_boots_a_machine_far_larger_than_its_guests() {
    let system = format!("memory = '64G'\n{}", Guest::new("a", "untrusted", "hello"));
    crate::support::run(&system, &[]).status(0).says("all memory came back");
}
