//! What a guest's serial output does to the user's screen.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tabique::serial::Screen;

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
