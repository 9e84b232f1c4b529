//! Input from a pipe, from a terminal, and from the UART itself.

use std::fs::File;
use std::os::fd::OwnedFd;

use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{LocalFlags, Termios, tcgetattr};
use nix::unistd::Pid;

use crate::fixtures::{Conversation, build, kernel, run_command, with_input};
use crate::support::{Sandbox, TIMEOUT};

/// What `echo.c` says to a line.
fn answer(line: &[u8]) -> String {
    let digest =
        line.iter().fold(0u32, |sum, byte| sum.wrapping_mul(31).wrapping_add((*byte).into()));
    format!("{} bytes, digest {digest}", line.len())
}

fn with_echo() -> Sandbox {
    let sandbox = Sandbox::new();
    build(&sandbox, "echo", &[]);
    sandbox
}

/// Every byte but the one that ends a line, many times what any buffer on the way holds.
fn long_line(length: usize) -> Vec<u8> {
    (0..=u8::MAX).filter(|byte| *byte != b'\r').cycle().take(length).collect()
}

#[test]
fn every_piped_byte_reaches_the_guest() {
    let (sandbox, line) = (with_echo(), long_line(12_000));
    let mut run = run_command(&sandbox, &kernel("echo", "echo.bin"), &["--release"]);
    with_input(&sandbox, &mut run, [&line[..], b"\r\r"].concat()).status(0).says(&answer(&line));
}

#[test]
fn input_reaches_every_style_of_driver() {
    let sandbox = Sandbox::new();
    build(&sandbox, "drivers", &[]);
    let mut run = run_command(&sandbox, &kernel("uart", "drivers.bin"), &["--release"]);
    with_input(&sandbox, &mut run, "abc\n".repeat(16)).status(0).says("[uart] passed");
}

#[test]
fn an_exported_system_takes_input_from_its_uart() {
    let (sandbox, line) = (with_echo(), long_line(1000));
    sandbox.write("system.toml", kernel("echo", "echo.bin"));
    sandbox.tabique(&["export", "system.toml", "--release", "-o", "."]).status(0);
    let mut qemu = sandbox.program("timeout");
    qemu.args([TIMEOUT, "sh", "qemu.sh"]);
    with_input(&sandbox, &mut qemu, [&line[..], b"\r\r"].concat()).status(0).says(&answer(&line));
}

struct Terminal {
    run: Conversation,
    master: OwnedFd,
    before: Termios,
}

impl Terminal {
    /// Two guests, up to the first one's prompt.
    fn open(sandbox: &Sandbox) -> Self {
        let size = Winsize { ws_row: 24, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 };
        let pty = openpty(&size, None).unwrap();
        let copy = |end: &OwnedFd| File::from(end.try_clone().unwrap());
        let before = tcgetattr(&pty.master).unwrap();
        let system = kernel("one", "echo.bin") + &kernel("two", "echo.bin");
        let mut command = run_command(sandbox, &system, &["--release"]);
        command.stdin(copy(&pty.slave)).stdout(copy(&pty.slave)).stderr(copy(&pty.slave));
        let child = command.spawn().unwrap();
        let mut run = Conversation::new(child, copy(&pty.master), copy(&pty.master));
        run.expect("typing to one. Ctrl-A x quits");
        run.expect("[one] > ");
        let now = tcgetattr(&pty.master).unwrap().local_flags;
        assert!(!now.intersects(LocalFlags::ECHO | LocalFlags::ICANON | LocalFlags::ISIG));
        Self { run, master: pty.master, before }
    }

    #[track_caller]
    fn ends_restored(mut self, status: i32) {
        self.run.expect("--- summary ---");
        assert_eq!(self.run.status(), Some(status));
        assert_eq!(tcgetattr(&self.master).unwrap(), self.before);
    }
}

#[test]
fn keys_go_to_one_guest_move_on_and_quit() {
    let sandbox = with_echo();
    let mut terminal = Terminal::open(&sandbox);
    let run = &mut terminal.run;
    run.send("a\x03\x01\x01\r");
    run.expect(&format!("[one] > {}", answer(b"a\x03\x01")));
    run.send("\x01nb\r");
    run.expect(&format!("[two] > {}", answer(b"b")));
    run.send("\r");
    run.expect("typing to one");
    run.send("\x01x");
    terminal.ends_restored(0);
}

#[test]
fn the_terminal_is_restored_at_the_end_and_after_a_signal() {
    let sandbox = with_echo();
    let mut terminal = Terminal::open(&sandbox);
    terminal.run.send("\r\x01n\r");
    terminal.ends_restored(0);

    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGQUIT] {
        let terminal = Terminal::open(&sandbox);
        kill(Pid::from_raw(terminal.run.child.id() as i32), signal).unwrap();
        terminal.ends_restored(128 + signal as i32);
    }
}
