//! The ABI, as a guest sees it.

use crate::system::{CHECKED, EVERY_SETUP, Guest, KINDS, RELEASE, Setup, System};

fn the_abi_holds(setup: Setup) {
    let ran = System::new(setup, Guest::both_kinds("selftest")).boot_beside_keeper(3000);
    for (kind, id) in KINDS.into_iter().zip(1..) {
        let lines = ran.lines_of(kind);
        assert_eq!(lines[0], format!("id {id}, {kind}, {}, quota 1024", setup.switch));
        assert_eq!(lines.iter().filter(|line| line.starts_with("ok ")).count(), 10, "{ran}");
        assert!(lines.contains(&"across two pages"), "{ran}");
        let long_write = format!("{}0123456", "01234567".repeat(7));
        assert_eq!(lines.iter().filter(|line| **line == long_write).count(), 64, "{ran}");
    }
    ran.never_says("LEAKED");
}

#[test]
fn the_abi_holds_on_the_checked_build() {
    EVERY_SETUP.into_iter().filter(|setup| !setup.release).for_each(the_abi_holds);
}

#[test]
fn the_abi_holds_on_the_release_build() {
    EVERY_SETUP.into_iter().filter(|setup| setup.release).for_each(the_abi_holds);
}

#[test]
fn a_long_batch_is_preempted_and_goes_on() {
    let batcher = Guest::new("batcher", "untrusted", "selftest batch");
    let ran = System::new(RELEASE, [batcher]).slice("100us").boot_beside_keeper(200);
    // 512 pins take more than twice that, so the batch cannot have run in one piece.
    assert!(crate::system::longest_wait(&ran) < 110, "{ran}");
}

/// The dying keepers leave the secret in pinned pages, in their stacks, and in registers.
#[test]
fn the_pages_of_dead_guests_come_back_zeroed() {
    let dead =
        KINDS.map(|kind| Guest::new(&format!("dead-{kind}"), kind, "keeper rounds=0 pages=16"));
    let heirs =
        Guest::both_kinds("selftest entry registers quota").map(|it| it.with("memory", "1M"));
    for setup in [CHECKED, RELEASE] {
        let ran =
            System::new(setup, dead.clone().into_iter().chain(heirs.clone())).slice("1s").boot();
        assert!(ran.stdout.rfind("is intact") < ran.stdout.find("ok registers"), "{ran}");
    }
}

#[test]
fn a_count_of_mappings_does_not_wrap() {
    System::new(RELEASE, Guest::both_kinds("selftest mappings")).boot().says("ok mappings");
}

#[test]
fn powering_off_ends_the_caller_alone() {
    for setup in [CHECKED, RELEASE] {
        let guests = ["power-off", "cpu-off", "reset"].into_iter().flat_map(|way| {
            KINDS.map(|kind| Guest::new(&format!("{kind}-{way}"), kind, &format!("selftest {way}")))
        });
        let ran = System::new(setup, guests).boot_beside_keeper(20);
        assert_eq!(ran.stdout.matches("] powering off").count(), 6, "{ran}");
    }
}
