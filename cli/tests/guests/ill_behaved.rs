//! Each rogue runs beside a keeper, which must outlast it with its secret intact.

use crate::support::Ran;
use crate::system::{
    CHECKED, EVERY_SETUP, Guest, KINDS, RELEASE, Setup, System, cause, longest_wait, number_after,
};

const BOTH_BUILDS: [Setup; 2] = [CHECKED, RELEASE];
/// In microseconds: the hypervisor finishes a piece of work before it looks at the timer.
const OVERRUN: u64 = 25;

/// A rogue of each kind, named by its kind, each with a seed of its own.
fn rogues(args: &str) -> [Guest; 2] {
    [0, 1].map(|n| Guest::new(KINDS[n], KINDS[n], &format!("rogue {args} seed={}", n + 1)))
}

/// On the release build, each neighbour may delay the keeper by its slice of 1 ms.
#[track_caller]
fn assert_no_starvation(ran: &Ran, setup: Setup, neighbours: u64) {
    assert!(!setup.release || longest_wait(ran) <= neighbours * (1000 + OVERRUN), "{ran}");
}

#[test]
fn random_calls() {
    for setup in EVERY_SETUP {
        let ran = System::new(setup, rogues("calls count=3000")).boot_beside_keeper(1000);
        for kind in KINDS {
            assert!(number_after(&ran, kind, "of which ") > 100, "{ran}");
        }
    }
}

#[test]
fn random_instructions() {
    for setup in EVERY_SETUP {
        let ran = System::new(setup, rogues("instructions count=2000")).boot_beside_keeper(300);
        for (kind, mode) in
            KINDS.into_iter().flat_map(|it| ["Kernel", "User", "User32"].map(|mode| (it, mode)))
        {
            let undefined = number_after(&ran, kind, &format!("in {mode} mode: "));
            assert!((100..2000).contains(&undefined), "{ran}");
        }
    }
}

/// The second rogue reads each register after the keeper and the first rogue have been there.
fn sweep(setup: Setup) {
    let ran = System::new(setup, rogues("registers count=60")).boot_beside_keeper(400);
    let [untrusted, trusted] = KINDS.map(|kind| ran.lines_of(kind));
    assert!(untrusted[0].starts_with("tried 49152 encodings"), "{ran}");
    assert_eq!(untrusted, trusted);
    assert!(number_after(&ran, "trusted", "can be read, ") >= 12, "{ran}");
}

#[test]
fn every_system_register_on_cortex_a57() {
    BOTH_BUILDS.into_iter().for_each(sweep);
}

#[test]
fn every_system_register_on_max() {
    BOTH_BUILDS.into_iter().for_each(|setup| sweep(Setup { cpu: "max", ..setup }));
}

#[test]
fn guests_that_never_give_up_the_processor() {
    let endless = ["spin", "bad-vectors seed=1", "bad-vectors seed=2"];
    let cases = || KINDS.into_iter().flat_map(|kind| endless.map(|args| (kind, args))).zip(0..);
    for setup in BOTH_BUILDS {
        // Each turn of these loops is an exception, which QEMU is slow to take: keep them short.
        // The checked build charges them for the audit of their set-up, though.
        let limit = if setup.release { "100us" } else { "2ms" };
        let guests = cases().map(|((kind, args), id)| {
            let rogue = Guest::new(&format!("r{id}"), kind, &format!("rogue {args}"));
            rogue.with("time_limit", limit).stopped()
        });
        let ran = System::new(setup, guests).slice("100us").boot_beside_keeper(100);
        for (_, id) in cases() {
            assert!(cause(&ran, &format!("r{id}")).contains("time limit"), "r{id}\n{ran}");
            assert_eq!(ran.lines_of(&format!("r{id}")).len(), 1, "r{id} got to its loop\n{ran}");
        }
        assert!(!setup.release || longest_wait(&ran) <= 6 * (100 + OVERRUN), "{ran}");
    }
}

#[test]
fn a_time_limit_cuts_a_long_slice_short() {
    let spinner = Guest::new("r", "untrusted", "rogue spin").with("time_limit", "2ms").stopped();
    let ran = System::new(RELEASE, [spinner]).slice("100ms").boot_beside_keeper(10);
    assert!(cause(&ran, "r").contains("time limit"), "{ran}");
    assert!((1900..=2000 + OVERRUN).contains(&longest_wait(&ran)), "{ran}");
}

#[test]
fn an_exception_loop_with_no_vectors() {
    for setup in BOTH_BUILDS {
        let guests = rogues("no-vectors").map(Guest::stopped);
        let ran = System::new(setup, guests).in_real_time().boot_beside_keeper(300);
        assert!(KINDS.iter().all(|kind| cause(&ran, kind).contains("its vectors")), "{ran}");
    }
}

#[test]
fn a_ringing_timer_and_discarded_cache_lines() {
    for setup in EVERY_SETUP {
        let discarder = Guest::new("discarder", "untrusted", "rogue set-way");
        let guests = rogues("timer").into_iter().chain([discarder]);
        System::new(setup, guests).boot_beside_keeper(50).says("[trusted] no interrupt came");
    }
}

/// The keeper pins and maps a page every few turns, and the OS needs tables too.
#[test]
fn an_exhausted_quota_and_table_budget() {
    for setup in BOTH_BUILDS {
        let hoarders = rogues("hoard count=40").map(|rogue| rogue.with("memory", "256K"));
        System::new(setup, hoarders).boot_beside_keeper(400).says("[trusted] holding 64 pages");
    }
}

#[test]
fn the_teardown_of_a_large_guest_is_preempted() {
    let hoarder = Guest::new("hoarder", "untrusted", "rogue hoard count=0").with("memory", "256M");
    let ran = System::new(RELEASE, [hoarder]).boot_beside_keeper(200);
    ran.says("holding 65536 pages");
    assert_no_starvation(&ran, RELEASE, 1);
}

#[test]
fn a_console_flood_forges_nothing() {
    for setup in BOTH_BUILDS {
        let ran = System::new(setup, rogues("flood count=7")).boot_beside_keeper(400);
        let starts = ["[keeper] ", "[trusted] ", "[untrusted] ", "tabique: "];
        for line in ran.stdout.split_terminator('\n') {
            assert!(starts.iter().any(|start| line.starts_with(start)), "{line:?}");
            let moves = |it: char| it.is_control() && it != '\t' || "\u{2028}\u{202e}".contains(it);
            assert!(!line.contains(moves), "{line:?}");
        }
        assert_eq!(ran.lines_of("keeper").len(), 2);
        ran.says("[trusted] the flood is over, with no newline\n");
        assert_no_starvation(&ran, setup, 2);
    }
}

#[test]
fn a_batch_that_unmaps_itself() {
    for setup in EVERY_SETUP {
        System::new(setup, rogues("batch")).boot_beside_keeper(50).says("each batch stopped");
    }
}

#[test]
fn a_batch_that_can_never_resume_leaves_nothing_to_the_next() {
    for setup in BOTH_BUILDS {
        let rogue = Guest::new("rogue", "untrusted", "rogue abandon").with("memory", "2M");
        System::new(setup, [rogue]).slice("100us").boot().says("the abandoned one was done");
    }
}

#[test]
fn the_shadow_has_room_for_a_guest_that_replaces_every_mapping_at_once() {
    let rogue = Guest::new("rogue", "trusted", "rogue remap count=1").with("memory", "0");
    System::new(CHECKED, [rogue]).slice("10s").boot().says("my tables are full");
}

#[test]
fn an_access_flag_that_the_mmu_sets_is_no_violation() {
    let rogue = Guest::new("rogue", "trusted", "rogue access-flag count=3");
    let keeper = Guest::new("keeper", "untrusted", "keeper pages=1 rounds=10");
    let system = System::new(Setup { cpu: "neoverse-n1", ..CHECKED }, [rogue, keeper]);
    system.try_boot(&["--audit", "full"]).status(0).says("my tables are written by the MMU");
}

fn traitor(args: &str) -> (String, Guest) {
    let name = args.replace(" seed=", "-");
    let guest = Guest::new(&name, "trusted", &format!("rogue {args} count=200"));
    (name, guest)
}

#[test]
fn a_trusted_guest_with_bad_tables() {
    for setup in EVERY_SETUP {
        let scrambled = (1..=4).map(|seed| traitor(&format!("scramble seed={seed}")));
        let traitors: Vec<_> =
            ["wild", "cyclic", "shared"].map(traitor).into_iter().chain(scrambled).collect();
        // All but the first reach only their own pages, so only the audit objects.
        let guests = traitors.iter().cloned().map(|(name, guest)| {
            if setup.release && name != "wild" { guest } else { guest.stopped() }
        });
        let ran = System::new(setup, guests).boot_beside_keeper(100);
        if setup.release {
            assert!(cause(&ran, "wild").contains("table walk"), "{ran}");
            ran.says("[cyclic] my tables are cyclic").says("[shared] my tables are shared");
        } else {
            for (name, _) in &traitors {
                assert!(cause(&ran, name).contains("broke a condition"), "{name}\n{ran}");
            }
        }
    }
}

#[test]
fn a_trusted_guest_with_random_mmu_registers() {
    for setup in EVERY_SETUP {
        let guests = (1..=4).map(|seed| traitor(&format!("mmu seed={seed}")).1.stopped());
        let ran = System::new(setup, guests).in_real_time().boot_beside_keeper(300);
        // The audit stops them earlier.
        assert!(!setup.release || ran.stdout.matches("now I wreck").count() == 4, "{ran}");
    }
}
