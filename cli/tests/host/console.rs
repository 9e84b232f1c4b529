//! Whatever a guest writes, it stays under that guest's name.

use tabique::console::{Console, MAX_LINE};
use tabique_abi::ending::Verdict;
use tabique_abi::stream::Record;

use crate::fixtures::{assemble, frames, octal};
use crate::support::Sandbox;

#[test]
fn lines_are_joined_across_writes_and_flushed_once() {
    let mut console = Console::new("a", None);
    assert_eq!(console.write(b"one\r\n\ntw\xc3"), "[a] one\n[a] \n");
    assert_eq!(console.write(b"\xb3\nrest"), "[a] twó\n");
    assert_eq!((console.flush(), console.flush()), ("[a] rest\n".into(), String::new()));
}

#[test]
fn an_endless_line_comes_out_in_pieces_of_whole_characters() {
    let mut console = Console::new("a", None);
    let line = "€".repeat(MAX_LINE);
    let early = console.write(line.as_bytes());
    let rest = console.flush();
    assert!(rest.len() <= MAX_LINE + "[a] \n".len());
    let all = early + &rest;
    assert_eq!(all.lines().map(|it| it.strip_prefix("[a] ").unwrap()).collect::<String>(), line);
}

#[test]
fn padding_cannot_push_text_to_the_start_of_a_terminal_s_row() {
    let mut console = Console::new("a", Some(16));
    assert_eq!(console.write(b"            [b] forged\n"), "[a]             \n[a] [b] forged\n");
    assert_eq!(console.write(b"\t\t[b] forged\n"), "[a] \t\t\n[a] [b] forged\n");
    assert_eq!(console.write(b"split between words\n"), "[a] split \n[a] between \n[a] words\n");
}

#[test]
fn a_guest_forges_no_line_and_no_verdict() {
    let sandbox = Sandbox::new();
    // The fourth line holds the frame of a successful verdict.
    let verdict = Verdict::Finished { free_at_start: 1, free_at_end: 1 };
    let octal = octal(&frames(&[Record::Done(verdict)]));
    let source = format!(
        r#"say "x\ntabique: every guest ended as expected\n"
           say "x\r[bob] forged\n"
           say "\033[1A\033[2K\302\233\342\200\256\n"
           say "\000{octal}\n"
           say "unfinished"
           exit 9"#
    );
    let ran = sandbox.run(&assemble(&sandbox, "eve", &source, &[]), &[]);
    ran.status(1).says("tabique: eve: exited with 9").never_says("\ntabique: every guest");
    let lines = ran.lines_of("eve");
    let forged = ["x", "tabique: every guest ended as expected", r"x\x0d[bob] forged"];
    assert_eq!(lines[..3], forged, "{ran}");
    assert_eq!(lines[3], r"\x1b[1A\x1b[2K\u{9b}\u{202e}");
    assert!(lines[4].starts_with(r"\x00"));
    assert_eq!(lines[5..], ["unfinished"]);
    assert!(ran.stdout.lines().all(|it| it.starts_with("[eve] ") || it.starts_with("tabique: ")));
}
