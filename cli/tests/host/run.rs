//! Real boots: the demo, expectations, and the size of the machine.

use crate::fixtures::assemble;
use crate::support::{self, CPUS, Sandbox, TIMEOUT, guest, tabique};

fn demo_runs_everywhere(build: &[&str]) {
    for cpu in CPUS {
        for policy in ["flush", "tagged"] {
            let options = ["run", "--timeout", TIMEOUT, "--cpu", cpu, "--switch", policy];
            let ran = tabique(&[&options, build].concat());
            ran.status(0).says(&format!("on {cpu}")).says("every guest ended as expected");
            ran.says("all memory came back").says("stopped by the hypervisor");
            assert_eq!(ran.contains("no violation"), build.is_empty(), "{ran}");
        }
    }
}

#[test]
fn the_demo_runs_on_the_checked_build() {
    demo_runs_everywhere(&[]);
}

#[test]
fn the_demo_runs_on_the_release_build() {
    demo_runs_everywhere(&["--release"]);
}

#[test]
fn with_icount_two_runs_say_the_same() {
    let [first, second] = [(); 2].map(|()| tabique(&["run", "--icount", "--timeout", TIMEOUT]));
    assert_eq!(first.status(0).stdout, second.stdout);
}

#[test]
fn each_ending_is_held_against_its_expectation() {
    let sandbox = Sandbox::new();
    let stopped = "expect = 'stopped'\n";
    let system = [
        assemble(&sandbox, "good", "exit 0", &[]),
        assemble(&sandbox, "bad", "exit -3", &[]),
        assemble(&sandbox, "rogue", "msr ttbr0_el1, xzr", &[]),
        assemble(&sandbox, "meek", "exit 0", &[]) + stopped,
        assemble(&sandbox, "endless", "b .", &[]) + stopped + "time_limit = '20ms'\n",
    ];
    let ran = sandbox.run(&system.concat(), &[]);
    ran.status(1).says("it used up its time limit").says("3 of 5 guests did not end as expected");
    let summary: Vec<&str> = ran.stdout.split("summary ---\n").nth(1).unwrap().lines().collect();
    assert_eq!(summary[0], "tabique: good: exited with 0 (untrusted, as expected)");
    assert_eq!(
        summary[1],
        "tabique: bad: exited with -3 (untrusted, FAILED: it should exit with 0)"
    );
    assert!(summary[2].contains("it wrote TTBR0_EL1") && summary[2].contains("FAILED"), "{ran}");
    assert_eq!(
        summary[3],
        "tabique: meek: exited with 0 (untrusted, FAILED: it should be stopped)"
    );
    assert_eq!(summary[4], "tabique: endless: stopped by the hypervisor (untrusted, as expected)");
}

#[test]
fn a_violation_is_status_3_with_its_rule_witness_and_last_actions() {
    let ran = tabique(&["run", "--fault", "no-tlbi-on-del", "--timeout", TIMEOUT]);
    ran.status(3).says("VIOLATION of valid_tlb").says("witness: guest ").says("last actions");
    ran.never_says("no violation").never_says("every guest ended as expected");
}

#[test]
fn the_memory_that_a_refusal_asks_for_is_enough() {
    let sandbox = Sandbox::new();
    let big_image = assemble(&sandbox, "a", "exit 0; .data; .fill 12 << 20, 1, 1", &[]);
    let crowd: String =
        (0..64).map(|it| guest(&format!("g{it}"), "trusted", "hello", "")).collect();
    for guests in [guest("a", "untrusted", "hello", ""), big_image + "memory = 0", crowd] {
        let refused = sandbox.run(&format!("memory = '8M'\n{guests}"), &[]);
        let needed = refused.status(2).stderr.split("they need ").nth(1).unwrap().split(',').next();
        for build in [&[][..], &["--release"]] {
            sandbox.run(&format!("memory = '{}'\n{guests}", needed.unwrap()), build).status(0);
        }
    }
}

#[test]
fn with_no_memory_given_the_machine_grows_to_fit() {
    support::run(&(guest("a", "untrusted", "hello", "") + "memory = '1G'"), &[]).status(0);
}
