//! `--gdb`, with the real debugger.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::net::TcpListener;
use std::process::Stdio;

use crate::fixtures::assemble;
use crate::support::{Ran, Sandbox, TIMEOUT, root, tabique};

#[test]
fn the_printed_command_breaks_in_the_hypervisor_and_in_a_guest() {
    debug(&[]);
}

#[test]
fn the_debugger_works_under_icount() {
    debug(&["--icount"]);
}

fn debug(options: &[&str]) {
    let sandbox = Sandbox::new();
    let first = assemble(&sandbox, "first", "nop; in_first: exit 0", &[]);
    let second = assemble(&sandbox, "second", ".fill 64, 4, 0xd503201f; in_second: exit 0", &[]);
    // The first guest ends within a slice this long, however busy the host is.
    sandbox.write("system.toml", format!("slice = '10s'\n{first}{second}"));
    let temporary = sandbox.path("it's temporary");
    fs::create_dir(&temporary).unwrap();
    let mut run = sandbox.command(&["run", "--gdb", "system.toml", "--timeout", TIMEOUT]);
    let mut run =
        run.args(options).env("TMPDIR", &temporary).stdout(Stdio::piped()).spawn().unwrap();
    let mut stdout = BufReader::new(run.stdout.take().unwrap());
    let mut lines = stdout.by_ref().lines().map(Result::unwrap);
    let command = lines.find(|line| line.starts_with("gdb-multiarch ")).unwrap();

    const EXITS: &str = "hypervisor/core/src/exits/mod.rs";
    let exits = fs::read_to_string(root().join(EXITS)).unwrap();
    let on_exit = exits.lines().position(|line| line.contains("fn on_exit")).unwrap() + 1;
    // The shell reads the kernel's table of sockets while the debugger is attached.
    let port: u16 = command.rsplit(':').next().unwrap().trim_end_matches('\'').parse().unwrap();
    let script = format!(
        "shell grep -h ':{port:04X} [0:]* 0A ' /proc/net/tcp /proc/net/tcp6 > listeners
         tbreak {EXITS}:{on_exit}\ncontinue\nrunning
         tbreak in_first\ncontinue\nrunning
         guest first\nguest second\ntbreak in_second\ncontinue\nrunning\ndetach\n"
    );
    sandbox.write("script", script);
    let line = format!("exec timeout {TIMEOUT} {command} -nx -batch -x script");
    let gdb = Ran::of(sandbox.program("sh").args(["-c", &line]));
    if gdb.code != Some(0) {
        run.kill().unwrap();
    }
    let mut rest = String::new();
    stdout.read_to_string(&mut rest).unwrap();
    let status = run.wait().unwrap();

    gdb.status(0).says(" at hypervisor/").says("EL2, VMID");
    gdb.says("in in_first ()\nEL1, VMID 1").says("in in_second ()\nEL1, VMID 2");
    assert!(status.success(), "{rest}");
    let listeners = sandbox.read("listeners");
    assert!(listeners.lines().count() == 1 && listeners.contains(" 0100007F:"), "{listeners}");
    assert_eq!(fs::read_dir(temporary).unwrap().count(), 0);
}

#[test]
fn a_port_in_use_is_refused() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let option = format!("--gdb={}", taken.local_addr().unwrap().port());
    let port = &option["--gdb=".len()..];
    for words in [&[&option[..]][..], &["--gdb", port], &["--gdb", port, "builtin:hello"]] {
        let ran = tabique(&[&["run", "--timeout", TIMEOUT], words].concat());
        ran.status(2).says(&format!("on port {port}")).says("takes a free port");
    }
    tabique(&["run", "builtin:hello", "--gdb", "70000"]).status(2).says("70000 is no port");
}

#[test]
fn an_unmodified_guests_symbols_are_loaded() {
    let sandbox = Sandbox::new();
    let link = ["-g", "-static", "-no-pie", "-Wl,-Ttext=0x40080000,--build-id=none"];
    assemble(&sandbox, "virt", "nop\nin_virt: nop\nb .", &link);
    let mut run = sandbox.command(&["run", "virt.elf", "--gdb", "--release", "--timeout", TIMEOUT]);
    let mut run = run.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(run.stdout.take().unwrap()).lines().map(Result::unwrap);
    let command = lines.find(|line| line.starts_with("gdb-multiarch ")).unwrap();
    let line =
        format!("exec timeout {TIMEOUT} {command} -nx -batch -ex 'break in_virt' -ex continue");
    let gdb = Ran::of(sandbox.program("sh").args(["-c", &line]));
    run.kill().and_then(|()| run.wait()).unwrap();
    gdb.status(0).says("Breakpoint 1, in_virt () at virt.s:");
}
