//! However a run ends, QEMU ends with it, no file stays, and the status says why.

use std::io::{BufRead, BufReader, Read};
use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Stdio};
use std::time::Duration;
use std::{fs, thread};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use tabique_abi::ending::{Ending, Verdict};
use tabique_abi::stream::Record;

use crate::fixtures::{assemble, frames, with_fake_qemu};
use crate::support::{Ran, Sandbox, TIMEOUT, guest};

const SPIN: &str = r#"say "up\nunfinished"; b ."#;
const FLOOD: &str = r#"1: say "up\n"; b 1b"#;

/// A `tabique run` whose guest has started.
struct Running {
    sandbox: Sandbox,
    child: Child,
    stdout: BufReader<ChildStdout>,
}

impl Running {
    fn start(source: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("system.toml", assemble(&sandbox, "a", source, &[]));
        fs::create_dir(sandbox.path("tmp")).unwrap();
        let mut command = sandbox.command(&["run", "system.toml", "--timeout", TIMEOUT]);
        command.env("TMPDIR", sandbox.path("tmp")).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.process_group(0).spawn().unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());
        assert!(stdout.by_ref().lines().any(|line| line.unwrap() == "[a] up"));
        assert_eq!(processes_in(&sandbox), 2);
        Self { sandbox, child, stdout }
    }

    fn signal(&self, signal: Signal) {
        let id = Pid::from_raw(self.child.id() as i32);
        // A terminal sends Ctrl-C to QEMU as well.
        if signal == Signal::SIGINT { killpg(id, signal) } else { kill(id, signal) }.unwrap();
    }
}

/// How many live processes have the sandbox as their directory.
fn processes_in(sandbox: &Sandbox) -> usize {
    let here = fs::canonicalize(sandbox.path("")).unwrap();
    let directories = fs::read_dir("/proc").unwrap().flatten().map(|it| it.path().join("cwd"));
    directories.filter(|link| fs::read_link(link).is_ok_and(|it| it == here)).count()
}

#[track_caller]
fn eventually(holds: impl Fn() -> bool) {
    let after_a_pause = |_| {
        thread::sleep(Duration::from_millis(20));
        holds()
    };
    assert!((0..10_000).any(after_a_pause));
}

#[test]
fn a_time_out_is_124_and_leaves_no_qemu() {
    let sandbox = Sandbox::new();
    let ran = sandbox.run(&assemble(&sandbox, "a", SPIN, &[]), &["--timeout", "0.5"]);
    ran.status(124).says("timed out after 500ms").says("tabique: a: had not ended");
    assert_eq!(processes_in(&sandbox), 0);
}

#[test]
fn a_flood_does_not_hold_off_the_time_out() {
    let sandbox = Sandbox::new();
    sandbox.run(&assemble(&sandbox, "a", FLOOD, &[]), &["--timeout", "0.5"]).status(124);
}

#[test]
fn a_signal_ends_qemu_and_gets_a_summary() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut running = Running::start(SPIN);
        running.signal(signal);
        let mut rest = String::new();
        running.stdout.read_to_string(&mut rest).unwrap();
        assert_eq!(running.child.wait().unwrap().code(), Some(128 + signal as i32));
        assert!(
            rest.starts_with("[a] unfinished\n") && rest.contains("a: had not ended"),
            "{rest}"
        );
        assert_eq!(processes_in(&running.sandbox), 0);
    }
}

#[test]
fn a_signal_ends_a_run_whose_output_nobody_reads() {
    let mut running = Running::start(FLOOD);
    let pipe = format!("/proc/{}/fd/1", running.child.id());
    let pipe = fs::File::options().write(true).open(pipe).unwrap();
    eventually(|| poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLOUT)], 0_u8) == Ok(0));
    running.signal(Signal::SIGTERM);
    assert!(!running.child.wait().unwrap().success());
    assert_eq!(processes_in(&running.sandbox), 0);
}

#[test]
fn even_sigkill_leaves_no_qemu_and_no_file() {
    let mut running = Running::start(SPIN);
    running.signal(Signal::SIGKILL);
    running.child.wait().unwrap();
    eventually(|| processes_in(&running.sandbox) == 0);
    assert_eq!(fs::read_dir(running.sandbox.path("tmp")).unwrap().count(), 0);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let Running { sandbox, child, stdout } = Running::start(FLOOD);
    drop(stdout);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &b""[..]));
    assert_eq!(processes_in(&sandbox), 0);
}

#[test]
fn a_missing_qemu_gets_the_command_that_installs_it() {
    let sandbox = Sandbox::new();
    let ran = Ran::of(sandbox.command(&["run"]).env("PATH", sandbox.path("")));
    ran.status(2).says("apt-get install qemu-system-arm");
}

#[test]
fn only_a_good_verdict_is_a_success() {
    let ended = || Record::Ended { guest: 0, ending: Ending::Exited(0) };
    let finished = |free_at_end| Record::Done(Verdict::Finished { free_at_start: 7, free_at_end });
    let log = |text| Record::Log { error: true, text };
    for (stream, then, status, words) in [
        (frames(&[ended(), finished(7)]), "exec sleep 300", 0, "7 pages free"),
        (frames(&[ended(), finished(6)]), "", 3, "7 pages were free at the start, and 6"),
        (frames(&[finished(7)]), "", 1, "a: had not ended"),
        (frames(&[ended()]), "", 3, "before the hypervisor gave its verdict"),
        (frames(&[ended()]), "echo boom >&2; exit 1", 3, "boom"),
        (frames(&[log("at x.rs"), Record::Done(Verdict::Panicked)]), "", 3, "tabique: at x.rs"),
        (frames(&[log("no GIC"), Record::Done(Verdict::Refused)]), "", 2, "tabique: no GIC"),
        (b"\x05\xff\xff\0".to_vec(), "exec sleep 300", 3, "cannot be read"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.write("system.toml", guest("a", "trusted", "hello", ""));
        let mut command = with_fake_qemu(&sandbox, &stream, then, &["run", "system.toml"]);
        Ran::of(&mut command).status(status).says(words);
        assert_eq!(processes_in(&sandbox), 0);
    }
}
