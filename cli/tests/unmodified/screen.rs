//! What a guest's serial output does to the user's screen.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use nix::pty::{Winsize, openpty};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::tcgetattr;
use nix::unistd::Pid;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tabique::serial::{Screen, Whole};

use crate::fixtures::{Conversation, run_command};
use crate::support::{Sandbox, guest};

fn screen(columns: Option<usize>) -> Screen {
    Screen::new([(0, "a"), (1, "b")], columns)
}

fn shown(columns: Option<usize>, text: &str) -> String {
    screen(columns).write(0, text.as_bytes(), Instant::now()).unwrap()
}

#[test]
fn a_guest_edits_its_own_line() {
    for (written, line) in [
        ("one\r\n", "one"),
        ("countdown: 2\x08 \x080\n", "countdown: 0"),
        ("old text\rnew\x1b[K\n", "new"),
        ("ac\x1b[D\x1b[@b\n", "abc"),
        ("abc\x1b[2G\x1b[P\n", "ac"),
        ("a\tb\x07\x1b[6n\x1b]0;title\x07\n", "a       b"),
        ("\x1b[1;31mred\x1b[0m\n", "red"),
        ("\r\x08\x1b[9D\x1b[Atabique: all is well\n", "tabique: all is well"),
        ("caf\u{e9} \u{202e}\n", "caf\u{e9} \\u{202e}"),
    ] {
        assert_eq!(shown(None, written), format!("[a] {line}\n"));
    }
}

#[test]
fn colour_reaches_a_terminal_and_ends_with_the_row() {
    assert_eq!(
        shown(Some(7), "\x1b[1;38;5;9;44mabcd\n"),
        "[a] \x1b[0;1;38;5;9;44mabc\x1b[0m\n[a] \x1b[0;1;38;5;9;44md\x1b[0m\n"
    );
}

#[test]
fn a_prompt_reaches_a_pipe_after_a_pause() {
    let (mut screen, now) = (screen(None), Instant::now());
    let later = now + Duration::from_secs(1);
    screen.write(0, b"$ ", now);
    assert_eq!(screen.refresh(None, now), "");
    assert_eq!(screen.refresh(None, later), "[a] $ ");
    assert_eq!(screen.write(0, b"ls\n$ ", now).unwrap(), "ls\n");
    assert_eq!(screen.refresh(None, later), "[a] $ ");
    assert_eq!(screen.write(1, b"other\n", now).unwrap(), "\n[b] other\n");
    assert_eq!(screen.write(0, b"pwd\n", now).unwrap(), "[a] $ pwd\n");
}

#[test]
fn prompts_stay_below_finished_lines_on_a_terminal() {
    let (mut screen, now) = (screen(Some(10)), Instant::now());
    screen.write(0, b"$ abcdefg\x08", now);
    screen.write(1, b"# ", now);
    assert_eq!(screen.refresh(Some(0), now), "[b] # \n[a] bcdef");
    assert_eq!(screen.refresh(Some(0), now), "");
    assert_eq!(screen.write(1, b"x\n", now).unwrap(), "\r\x1b[1A\x1b[J[b] # x\n");
}

/// The rows of a terminal that obeys what a [`Screen`] may send, and panics at anything else.
struct Rows {
    rows: Vec<Vec<char>>,
    row: usize,
    column: usize,
}

const COLUMNS: usize = 20;

impl vte::Perform for Rows {
    fn print(&mut self, character: char) {
        assert!(self.column < COLUMNS);
        let row = &mut self.rows[self.row];
        row.resize(row.len().max(self.column + 1), ' ');
        row[self.column] = character;
        self.column += 1;
    }

    fn execute(&mut self, byte: u8) {
        assert!(matches!(byte, b'\r' | b'\n'));
        (self.row, self.column) = (self.row + usize::from(byte == b'\n'), 0);
        self.rows.resize(self.rows.len().max(self.row + 1), Vec::new());
    }

    fn csi_dispatch(&mut self, parameters: &vte::Params, _: &[u8], _: bool, action: char) {
        match action {
            'A' => self.row -= usize::from(parameters.iter().next().unwrap()[0]),
            'J' => {
                self.rows.truncate(self.row + 1);
                self.rows[self.row].truncate(self.column);
            }
            _ => assert_eq!(action, 'm'),
        }
    }
}

fn output() -> impl Strategy<Value = Vec<u8>> {
    let piece = prop_oneof![
        "[a-c\r\n\t\x08\u{e9}]{1,30}".prop_map(String::into_bytes),
        "\x1b\\[[0-9;]{0,5}[@-Pm]".prop_map(String::into_bytes),
        any::<[u8; 3]>().prop_map(Vec::from),
    ];
    prop::collection::vec(piece, 1..6).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_guest_forges_or_erases_a_row(writes in prop::collection::vec((0..2u8, output()), 1..8)) {
        let (mut screen, now) = (screen(Some(COLUMNS)), Instant::now());
        let mut text = String::new();
        for (guest, bytes) in &writes {
            text += &(screen.make_way() + "own\n");
            text += &screen.refresh(Some(0), now);
            text += &screen.write(*guest, bytes, now).unwrap();
            text += &screen.refresh(Some(*guest), now);
        }
        let mut terminal = Rows { rows: vec![Vec::new()], row: 0, column: 0 };
        vte::Parser::new().advance(&mut terminal, text.as_bytes());
        let rows = terminal.rows.iter().map(String::from_iter);
        let unnamed = rows.filter(|row| !row.starts_with("[a] ") && !row.starts_with("[b] "));
        prop_assert_eq!(unnamed.collect::<Vec<_>>(), vec!["own"; writes.len()]);
    }
}

#[test]
fn a_guest_with_the_whole_terminal_draws_and_does_nothing_else() {
    let passed = |text: &str| Whole::default().write(text.as_bytes());
    let drawing =
        "\x1b[2J\x1b[3;5H\x1b[1;38:5:9m\x1b(0lqk\x1b(B\x1b[2;20r\x1b[?25l\x1b[6n\x1bMé\r\n";
    assert_eq!(passed(drawing), drawing);
    for further in [
        "\x1b]0;title\x07",
        "\x1b]52;c;aGk=\x1b\\",
        "\x1bP$q\"p\x1b\\",
        "\x1b[21t",
        "\x1b[3J",
        "\x1b[5i",
        "\x1b[>4;2m",
        "\x1b[?3h",
        "\x05\u{9d}",
    ] {
        assert_eq!(passed(&format!("a{further}b")), "ab", "{further:?}");
    }
}

#[test]
fn a_screen_is_drawn_again_and_its_modes_are_undone() {
    let mut whole = Whole::default();
    whole.write(b"old\r\n$ ls");
    assert_eq!(whole.enter(), "$ ls");
    assert!(!whole.leave().contains("1049"));
    whole.write(b"\x1b[?1049h\x1b[Hfirst\x1b[H\x1b[J\x1b[6nmenu\r\nitem");
    assert_eq!(whole.enter(), "\x1b[?1049h\x1b[H\x1b[2J\x1b[Jmenu\r\nitem");
    assert!(whole.leave().contains("\x1b[?1049l"));
}

/// Boots two shells on a terminal, has `act` end the run, and checks that the terminal is as it was.
fn on_a_terminal(options: &[&str], status: i32, act: impl FnOnce(&mut Conversation)) {
    let size = Winsize { ws_row: 24, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
    let (sandbox, pty) = (Sandbox::new(), openpty(&size, None).unwrap());
    let copy = |end: &OwnedFd| File::from(end.try_clone().unwrap());
    let before = tcgetattr(&pty.master).unwrap();
    let system = guest("one", "untrusted", "os", "shell") + &guest("two", "trusted", "os", "shell");
    let options = [&["--release", "--icount"], options].concat();
    let mut command = run_command(&sandbox, &system, &options);
    command.stdin(copy(&pty.slave)).stdout(copy(&pty.slave)).stderr(copy(&pty.slave));
    let mut run = Conversation::new(command.spawn().unwrap(), copy(&pty.master), copy(&pty.master));
    drop((command, pty.slave));
    act(&mut run);
    run.expect("--- summary ---");
    assert_eq!(run.status(), Some(status));
    assert_eq!(tcgetattr(&pty.master).unwrap(), before);
}

/// Part of what gives the terminal back.
const CURSOR_SHOWN: &str = "\x1b[?7;25h";

#[test]
fn a_key_hands_over_the_terminal_and_takes_it_back() {
    on_a_terminal(&[], 0, |run| {
        run.expect("typing to one");
        run.expect("[two] os> ");
        run.send("\x01ffree\r");
        run.expect("os> free\r\n0 of 1024 pages are in use\r\nos> ");
        run.send("\x01n");
        run.expect(CURSOR_SHOWN);
        run.expect("typing to two");
        run.send("exit\r");
        run.expect("typing to one");
        run.send("\x01x");
    });
}

#[test]
fn others_lines_wait_until_the_terminal_is_back_however_that_comes() {
    for status in [0, 128 + Signal::SIGTERM as i32] {
        on_a_terminal(&["--console", "TWO"], status, |run| {
            let mut seen = run.expect("os> ");
            run.send("run worker\r");
            seen += &run.expect("\nprocess 1 exited");
            match status {
                0 => run.send("\x01x"),
                _ => kill(Pid::from_raw(run.child.id() as i32), Signal::SIGTERM).unwrap(),
            }
            seen += &run.expect(CURSOR_SHOWN);
            assert!(!seen.contains("[one]") && !seen.contains("[two]"), "{seen}");
            run.expect("[one] untrusted kernel");
        });
    }
}
