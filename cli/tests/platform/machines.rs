//! The demo, the suite and the ill-behaved guests, on each release of QEMU and on several processors.
//!
//! Nothing here counts instructions, so each processor is a thread of the host's.

use tabique::check::suite::FILES;

use crate::support::{self, Ran, TIMEOUT, guest, tabique};

#[derive(Clone, Copy, Debug)]
struct Machine {
    qemu: u32,
    cpu: &'static str,
    cpus: u8,
    release: bool,
}

/// Any two of a QEMU, a number of processors and a build meet in one of these.
const COVERING: [Machine; 6] = [
    Machine { qemu: 7, cpu: "cortex-a57", cpus: 1, release: false },
    Machine { qemu: 7, cpu: "max", cpus: 2, release: true },
    // Several processors get no PMU unless it is asked for, and each must trap its own.
    Machine { qemu: 7, cpu: "cortex-a53,pmu=on", cpus: 4, release: false },
    Machine { qemu: 10, cpu: "neoverse-n2", cpus: 1, release: true },
    Machine { qemu: 10, cpu: "cortex-a710", cpus: 2, release: false },
    Machine { qemu: 10, cpu: "cortex-a57,pmu=on", cpus: 4, release: true },
];

impl Machine {
    fn with_options(self, run: impl FnOnce(&[&str]) -> Ran) -> Ran {
        let (qemu, cpus) = (support::qemu(self.qemu), self.cpus.to_string());
        let mut options = vec!["--qemu", &qemu, "--cpu", self.cpu, "--cpus", &cpus];
        options.extend(["--timeout", TIMEOUT]);
        // With `tagged`, only the hypervisor's invalidations stand between a guest and a stale entry.
        options.extend(["--switch", if self.cpus == 1 { "flush" } else { "tagged" }]);
        options.extend(self.release.then_some("--release"));
        run(&options)
    }

    fn demo(self) {
        let ran = self.with_options(|options| tabique(&[&["run"], options].concat()));
        ran.status(0).says("every guest ended as expected").says("all memory came back");
        assert_eq!(ran.contains("no violation"), !self.release, "{ran}");
    }

    fn suite(self) {
        let ran = self.with_options(|options| tabique(&[&["check"], options].concat()));
        ran.status(0).says(&format!("\n{} passed, 0 failed", 2 * FILES.len())).never_says("GAP");
    }

    fn ill_behaved_guests(self) {
        // Bad tables that lead only to a guest's own pages are the audit's to stop.
        let bad_tables = |words| if self.release { Ok(words) } else { Err("broke a condition") };
        let wild = if self.release { "table walk" } else { "broke a condition" };
        // Each has the words that it must print, or the cause for which it must be stopped.
        let rogues = [
            ("untrusted", "calls count=500", Ok("of which ")),
            ("trusted", "calls count=500 seed=2", Ok("of which ")),
            ("untrusted", "instructions count=100", Ok("in User32 mode")),
            ("trusted", "instructions count=100 seed=2", Ok("in User32 mode")),
            ("untrusted", "batch", Ok("each batch stopped")),
            ("trusted", "timer count=10", Ok("no interrupt came")),
            ("untrusted", "storm count=100", Ok(" interrupts, and read")),
            ("trusted", "soak count=300", Ok("all was as I left it")),
            ("untrusted", "soak count=300 seed=2", Ok("all was as I left it")),
            ("untrusted", "set-way count=100", Ok("asked to discard")),
            ("untrusted", "hoard count=10", Ok("holding 64 pages")),
            ("trusted", "flood count=1", Ok("the flood is over")),
            ("untrusted", "spin", Err("time limit")),
            ("trusted", "bad-vectors seed=2", Err("time limit")),
            ("untrusted", "no-vectors", Err("its vectors")),
            ("trusted", "wild", Err(wild)),
            ("trusted", "cyclic count=10", bad_tables("my tables are cyclic")),
            // What stops it depends on the values that it draws.
            ("trusted", "mmu count=50", Err("")),
        ];
        let mut system = guest("keeper", "untrusted", "keeper", "pages=1 rounds=500");
        system += &(guest("intruder", "trusted", "intruder", "") + "expect = 'stopped'\n");
        for (id, (kind, args, ending)) in rogues.iter().enumerate() {
            system += &guest(&format!("r{id}"), kind, "rogue", args);
            system += if args.starts_with("hoard") { "memory = '256K'\n" } else { "" };
            system += if ending.is_err() { "expect = 'stopped'\n" } else { "" };
            system += if *ending == Err("time limit") { "time_limit = '100ms'\n" } else { "" };
        }
        let ran = self.with_options(|options| support::run(&system, options));
        ran.status(0).says("[keeper] my secret is intact").says("all memory came back");
        for (id, (_, args, ending)) in rogues.into_iter().enumerate() {
            let (start, words) = match ending {
                Ok(words) => (format!("[r{id}] "), words),
                Err(cause) => (format!("tabique: r{id}: stopped at pc "), cause),
            };
            let is_said = ran.stdout.lines().any(|it| it.starts_with(&start) && it.contains(words));
            assert!(is_said, "r{id}, {args}: expected {words:?}\n{ran}");
        }
    }
}

#[test]
fn the_demo() {
    COVERING.into_iter().for_each(Machine::demo);
}

/// Their caches differ, and `a64fx` reports no data cache at all.
#[test]
fn the_demo_flushes_on_every_other_processor() {
    let cortex = ["cortex-a35", "cortex-a55", "cortex-a72", "cortex-a76"];
    for cpu in cortex.into_iter().chain(["a64fx", "neoverse-n1", "neoverse-v1"]) {
        Machine { qemu: 10, cpu, cpus: 1, release: false }.demo();
    }
}

#[test]
fn the_suite() {
    COVERING.into_iter().for_each(Machine::suite);
}

#[test]
fn the_ill_behaved_guests() {
    COVERING.into_iter().for_each(Machine::ill_behaved_guests);
}

/// Each rogue tries every system register, after the keeper has left its marks in them.
#[test]
fn the_registers_of_armv9_hold_nothing_of_another_guests() {
    let kinds = ["untrusted", "trusted"];
    let rogues = [0, 1]
        .map(|n| guest(kinds[n], kinds[n], "rogue", &format!("registers count=20 seed={}", n + 1)));
    let system = guest("keeper", "untrusted", "keeper", "pages=1 rounds=200") + &rogues.concat();
    for cpu in ["cortex-a710", "neoverse-n2"] {
        let machine = Machine { qemu: 10, cpu, cpus: 1, release: true };
        let ran = machine.with_options(|options| support::run(&system, options));
        ran.status(0).says("[trusted] tried 49152 encodings").says("[keeper] my secret is intact");
        assert_eq!(ran.lines_of("untrusted"), ran.lines_of("trusted"), "{ran}");
    }
}

#[test]
#[ignore = "takes minutes: run it with --ignored"]
fn the_suite_and_the_ill_behaved_guests_on_every_combination() {
    for (qemu, release) in [(7, false), (7, true), (10, false), (10, true)] {
        for cpus in [1, 2, 4] {
            let machine = Machine { qemu, cpu: "cortex-a57", cpus, release };
            machine.suite();
            machine.ill_behaved_guests();
        }
    }
}
