//! Options, their rules, and the commands that boot nothing.

use std::fs::{self, File};

use tabique_abi::fault::Bug;

use crate::support::{self, Ran, Sandbox, guest, tabique};

#[test]
fn bad_usage_is_status_2_and_names_the_cause() {
    for (arguments, cause) in [
        ("run --release --fault no-scrub", "--fault needs the checked build"),
        ("run --release --audit full", "--audit needs the checked build"),
        ("run --audit full --no-audit", "cannot be used with"),
        ("run --fault shared-vmid --switch flush", "use --switch tagged"),
        ("run --fault no-scrb", "no-scrub"),
        ("run --cpu pentium", "give --cpu a 64-bit model"),
        ("run --cpu cortex-a15", "32-bit"),
        ("run --timeout 0", "above 0"),
        ("run --timeout nan", "above 0"),
        ("run gone.toml", "cannot read gone.toml"),
        ("run .", "is a folder with no Cargo.toml"),
        ("run --trace gone/trace.jsonl", "cannot write gone/trace.jsonl"),
        ("fault", "'faults'"),
    ] {
        tabique(&arguments.split(' ').collect::<Vec<_>>()).status(2).says(cause);
    }
}

#[test]
fn the_policy_comes_from_the_option_then_the_file_then_the_fault() {
    let hello = guest("a", "untrusted", "hello", "");
    let flush = format!("switch = 'flush'\n{hello}");
    support::run(&flush, &["--switch", "TAGGED"]).status(0).says("tagged policy");
    support::run(&flush, &["--fault", "shared-vmid"]).status(2).says("use --switch tagged");
    support::run(&hello, &["--fault", "shared-vmid"]).says("tagged policy");
}

#[test]
fn faults_are_listed_one_a_line_name_first() {
    let ran = tabique(&["faults"]);
    let names = ran.status(0).stdout.lines().map(|line| line.split(' ').next().unwrap());
    assert!(names.eq(Bug::ALL.iter().map(|fault| fault.name())), "{ran}");
}

#[test]
fn bash_completes_a_fault_s_name() {
    let sandbox = Sandbox::new();
    sandbox.write("completions", &tabique(&["completions", "bash"]).status(0).stdout);
    let script = "source ./completions; COMP_WORDS=(tabique run --fault no-scr); COMP_CWORD=3
        _tabique tabique no-scr --fault; echo ${COMPREPLY[@]}";
    assert_eq!(
        Ran::of(sandbox.program("bash").args(["-c", script])).stdout,
        "no-scrub no-scrub-on-reset\n"
    );
}

#[test]
fn output_that_cannot_be_written_is_an_error() {
    let full = File::options().write(true).open("/dev/full").unwrap();
    Ran::of(Sandbox::new().command(&["faults"]).stdout(full)).status(2).says("standard output");
}

#[test]
fn the_manual_has_every_command() {
    let page = fs::read_to_string(support::root().join("docs/commands.md")).unwrap();
    let help = tabique(&["--help"]).stdout;
    let commands =
        help.split("Commands:\n").nth(1).unwrap().lines().take_while(|it| !it.is_empty());
    for command in commands.filter_map(|line| line.split_whitespace().next()) {
        assert!(page.contains(&format!("`tabique {command}")), "{command}");
    }
}
