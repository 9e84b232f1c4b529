//! `tabique prove`. These need z3, which `scripts/setup --solver` installs.

mod support;

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use support::{Ran, Sandbox, tabique};
use tabique_explore::MultiFlaw;
use tabique_prove::{Condition, Mistake};

const QUICK: [&str; 5] = ["prove", "--variant", "vipt-back", "--action", "chmod"];

#[test]
fn everything_is_proved_on_all_four_variants() {
    let ran = tabique(&["prove"]);
    ran.status(0)
        .says("finished 200 of 200")
        .says("for any number of guests, pages and processors");
    let page = std::fs::read_to_string(support::root().join("docs/proof.md")).unwrap();
    let table: Vec<_> = ran.stdout.lines().filter(|it| it.matches("proved").count() == 4).collect();
    assert_eq!(table.len(), 10, "{ran}");
    assert!(table.iter().all(|row| page.contains(row)), "docs/proof.md has another table");
}

#[test]
fn each_flaw_gives_a_counterexample_that_the_model_replays() {
    let expected = [
        ("invariance fails for write", "valid_cache is broken"),
        ("invariance fails for lswitch_trusted", "is broken: processor"),
        ("invariance fails for switch", "is broken: processor"),
        ("availability fails for reject", "call cannot be rejected"),
        ("invariance fails for new_untrusted", "refused, and changes the state"),
        ("invariance fails for del_trusted, on vipt", "valid_tlb is broken"),
        ("invariance fails for switch", "active_once is broken"),
    ];
    assert_eq!(expected.len(), MultiFlaw::ALL.len());
    for (flaw, (heading, complaint)) in MultiFlaw::ALL.iter().zip(expected) {
        let ran = tabique(&["prove", "--flaw", flaw.name()]);
        ran.status(1).says(heading).says(complaint).says("The model itself does the same.");
        ran.says("FAILS").never_says("  proved");
    }
}

/// For each condition of `step.rs`, in order: its function, and what fails without it. `outcomes`
/// means that no property rests on it, but it is the only source of an error.
const CONDITIONS: &[(&str, Option<&str>)] = &[
    ("trusted", Some("outcomes")),
    ("trusted", Some("outcomes")),
    ("pending", Some("outcomes")),
    ("pending", Some("write-isolation")),
    ("pending", Some("invariance")),
    ("guest_access", Some("read-isolation")),
    ("guest_access", Some("outcomes")),
    ("hyper_access", Some("local-preservation")),
    ("hyper_access", Some("write-isolation")),
    ("serve", None),
    ("new_mapping", Some("invariance")),
    ("new_hyper", Some("invariance")),
    ("map", Some("invariance")),
    ("del", Some("step-consistency")),
    ("lswitch", Some("invariance")),
    ("page_pin", Some("invariance")),
    ("page_pin", None),
    ("page_pin", Some("outcomes")),
    ("page_pin", Some("invariance")),
    ("page_unpin", Some("invariance")),
    ("page_unpin", None),
    ("page_unpin", Some("invariance")),
    ("page_unpin", None),
    ("switch", Some("outcomes")),
    ("switch", Some("invariance")),
    ("switch", Some("invariance")),
    ("leave", Some("invariance")),
    ("hcall", Some("invariance")),
    ("ret_ctrl", Some("outcomes")),
    ("chmod", Some("outcomes")),
    ("chmod", Some("invariance")),
    ("halt", Some("invariance")),
    ("halt", Some("invariance")),
];

#[test]
fn deleting_a_condition_fails_what_rests_on_it() {
    let all = Condition::all();
    assert!(all.iter().map(|it| it.function()).eq(CONDITIONS.iter().map(|it| it.0)), "{all:#?}");
    for (condition, (_, expected)) in all.into_iter().zip(CONDITIONS) {
        let line = condition.line().to_string();
        let mut arguments = vec!["prove", "--without", &line, "--variant", "vivt-back"];
        arguments
            .extend(Mistake::Without(condition).actions().iter().flat_map(|it| ["--action", it]));
        let ran = tabique(&arguments);
        ran.says(condition.text()).status(expected.is_some().into());
        if let Some(theorem) = expected {
            ran.says(&format!("\n{theorem} fails for"));
            assert!(*theorem == "outcomes" || ran.contains("From this valid state"), "{ran}");
        }
    }
}

#[test]
fn a_part_of_the_proof_says_that_it_is_a_part() {
    let ran = tabique(&[&QUICK[..], &["--property", "Availability"]].concat());
    ran.status(0).says("but only for: chmod").says("\ninvariance ").says("\navailability ");
    ran.never_says("transparency").never_says("vivt").never_says("any number");
}

#[test]
fn the_queries_can_be_written_and_give_the_answers_that_they_name() {
    let folder = Sandbox::new();
    let arguments = [&QUICK[..], &["--smt", "queries"]].concat();
    folder.tabique(&arguments).status(0);
    let files: Vec<_> =
        std::fs::read_dir(folder.path("queries")).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(files.contains(&folder.path("queries/vipt-back.non-interference.runs.smt2")));
    assert!(files.contains(&folder.path("queries/vipt-back.invariance.chmod.smt2")));
    for file in files {
        let text = std::fs::read_to_string(&file).unwrap();
        let wanted = text.lines().filter_map(|line| line.strip_prefix("; must be "));
        let ran = Ran::of(Command::new("z3").arg("smtlib2_compliant=true").arg(&file));
        let answers = ran.stdout.lines().filter(|&line| line != "success");
        assert!(answers.eq(wanted), "{}: {ran}", file.display());
    }
    folder.tabique(&arguments).status(2).says("it is not empty");
}

/// Runs a small part of the proof with `script` as the solver, or with none.
fn with_solver(script: Option<&str>, options: &[&str]) -> Ran {
    let folder = Sandbox::new();
    if let Some(script) = script {
        let text = format!("#!/bin/sh\n[ \"$1\" = --version ] && echo pretend && exit\n{script}\n");
        // A process of its own writes it: a file that this one had open could not be started.
        let source = folder.write("source", text);
        Ran::of(Command::new("cp").arg(source).arg(folder.path("z3"))).status(0);
        std::fs::set_permissions(folder.path("z3"), std::fs::Permissions::from_mode(0o755))
            .unwrap();
    }
    let mut command = folder.command(&[&QUICK[..], options].concat());
    Ran::of(command.env("PATH", folder.path("")).env("XDG_CACHE_HOME", folder.path("")))
}

#[test]
fn only_the_right_answer_is_a_pass() {
    for (script, why) in [
        ("echo unknown", "the solver answered unknown"),
        ("echo sat", "the solver answered sat"),
        ("echo '(error)'; echo unsat", "the solver answered (error), unsat"),
        ("exit 1", "the solver gave no answer"),
        ("echo unsat", "the solver answered unsat"),
    ] {
        with_solver(Some(script), &[]).status(1).says(why).says("UNDECIDED").never_says("  proved");
    }
    let ran = with_solver(Some("exec /bin/sleep 60"), &["--timeout", "0.2"]);
    ran.status(1).says("the solver timed out after 0.2 s").says("UNDECIDED");
}

#[test]
fn without_a_solver_it_says_how_to_get_one() {
    with_solver(None, &[]).status(2).says("scripts/setup --solver");
}

#[test]
fn an_unknown_name_or_line_is_bad_usage() {
    tabique(&["prove", "--flaw", "none"]).status(2).says("no-shootdown");
    tabique(&["prove", "--variant", "pipt"]).status(2).says("vipt-back");
    tabique(&["prove", "--action", "jump"]).status(2).says("leave");
    tabique(&["prove", "--without", "1"]).status(2).says("in halt: self.not_elsewhere(os)?;");
}
