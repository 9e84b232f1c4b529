//! `tabique shell`, from a pipe.

use tabique::scenario::parse::parse;
use tabique::shell::completion::Completion;

use crate::support::Sandbox;
use crate::{ONE_PAGE, scattered_mappings, shell};

#[test]
fn each_line_shows_its_result_and_its_actions() {
    shell(&Sandbox::new(), format!("{ONE_PAGE}a read 0x400000\nb read 0x400000\n"), &[])
        .status(0)
        .says("  a: hcall new va 0x400000 pa 0x10000000\n  a: new_untrusted va 0x400000")
        .says("a read 0x400000 => 42\n")
        .says("b read 0x400000 => invalid-vadd\n")
        .says("  b: switch\n");
}

#[test]
fn the_answers_agree_on_where_a_page_is() {
    let questions = "walk a 0x400008\nwalk b 0x400000\np2m a\nowners\ntlb\naudit\n";
    let ran = shell(&Sandbox::new(), ONE_PAGE.to_owned() + questions, &[]);
    let (_, rest) = ran.status(0).stdout.split_once("page_pin_untrusted").unwrap();
    let ma = rest.split_once("ma ").unwrap().1.split_whitespace().next().unwrap();
    let inside = ma.strip_suffix('0').unwrap();
    ran.says(&format!("va 0x400008 -> pa 0x10000008 -> ma {inside}8\n"))
        .says("page at pa 0x10000000: read-write, EL1 only, not executable, per ASID\n")
        .says("va 0x400000 is not mapped\n")
        .says(&format!("pa 0x10000000 -> ma {ma}      1 page   read-write"))
        .says(&format!("va 0x400000 -> ma {ma}\n"))
        .says("a           data (RW)\n")
        .says("audit: ok");
}

#[test]
fn mistakes_end_nothing_and_what_is_saved_passes() {
    let sandbox = Sandbox::new();
    let input = [
        b"wlak\nsave\nwalk c 0\nab\0\nguest x\n".as_slice(),
        b"a pin 0x10000000 rw\r\na new 0x400000 0x10000000\na write 0x400000 42\n",
        b"a new 0 0x100000\na write 0 1\nsave missing/f.scn\n",
        b"guest tlb trusted pages=0\ntlb pin 0x10000000 rw\na read 0x400000 => 43\n",
        b"hyper del 0x7fc0000000\nsave \"my file.scn\"\nquit\na del 0x400000\n",
    ];
    shell(&sandbox, input.concat(), &["--save", "last.scn"])
        .status(2)
        .says("did you mean `walk`?")
        .says("FILE is missing")
        .says("unknown guest `c`")
        .says("not UTF-8")
        .says("would overwrite the kernel")
        .says("cannot write missing/f.scn")
        .says("FAIL: expected 43");
    let saved = "guest a untrusted\nguest b trusted\nguest tlb trusted pages=0\n\n\
        a pin 0x10000000 rw\na new 0x400000 0x10000000\na write 0x400000 42\na new 0x0 0x100000\n\
        tlb pin 0x10000000 rw => out-of-memory\na read 0x400000 => 42\n\
        hyper del 0x7fc0000000 => invalid-vadd\n";
    assert_eq!([sandbox.read("my file.scn"), sandbox.read("last.scn")], [saved; 2]);
    sandbox.tabique(&["check", "last.scn"]).status(0);
}

#[test]
fn saving_loses_neither_a_handwritten_file_nor_the_session() {
    const MINE: &str = "guest mine trusted\n";
    let sandbox = Sandbox::new();
    sandbox.write("mine.scn", MINE);
    sandbox.write("old.scn", MINE);
    let input = "guest a trusted\nsave own.scn\nguest b trusted\nsave mine.scn\nsave! old.scn\n\
        guest c trusted pages=1\nsave old.scn\nsave own.scn\n";
    shell(&sandbox, input, &["--save", "mine.scn"])
        .status(2)
        .says("mine.scn exists and holds something else, so it is kept")
        .says("`save! FILE`")
        .says("the session is in mine-2.scn");
    assert_eq!(sandbox.read("mine.scn"), MINE);
    let session = "guest a trusted\nguest b trusted\nguest c trusted pages=1\n\n";
    assert_eq!(["old.scn", "own.scn", "mine-2.scn"].map(|it| sandbox.read(it)), [session; 3]);
    // A script that saves the same session each time needs no consent.
    shell(&sandbox, session, &["--save", "own.scn"]).status(0);
}

#[test]
fn a_line_past_the_table_budget_is_not_saved() {
    let sandbox = Sandbox::new();
    let input = ONE_PAGE.to_owned() + &scattered_mappings().collect::<Vec<_>>().join("\n");
    shell(&sandbox, input, &["--save", "f.scn"]).status(0).says("the table budget of a is spent");
    sandbox.tabique(&["check", "f.scn"]).status(0);
}

#[test]
fn after_a_violation_the_lines_that_led_there_can_be_saved() {
    let sandbox = Sandbox::new();
    let input = format!("{ONE_PAGE}a del 0x400000\na read 0x400000\nsave f.scn\n");
    let fault = ["--fault", "no-tlbi-on-del"];
    shell(&sandbox, input, &fault).status(3).says("VIOLATION of valid_tlb").says("has stopped");
    sandbox.tabique(&["check", "f.scn"]).status(0);
    sandbox.tabique(&["check", "f.scn", fault[0], fault[1]]).status(3);
}

#[test]
fn the_release_build_takes_lines_in_utf16_and_no_questions() {
    let text = format!("\u{feff}{ONE_PAGE}tlb\na read 0x400000\n");
    let input: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    shell(&Sandbox::new(), input, &["--release"])
        .status(2)
        .says("only the checked build answers")
        .says("a read 0x400000 => 42\n");
}

#[test]
fn completion_knows_the_place_in_the_line() {
    let completion = Completion::new(&parse("f", ONE_PAGE).unwrap());
    for (before, expected) in [
        ("walk ", "a b"),
        ("walk a ", "0x400000"),
        ("hyper ", "del new read write"),
        ("B new 0 ", "0x10000000"),
        ("a pin 0 ", "pt rw"),
        ("guest c ", "trusted untrusted"),
        ("guest c trusted pages=1 ", "pages= switch=flush switch=tagged"),
        ("a ", "del lswitch new on pin read unpin write"),
        ("nobody ", ""),
    ] {
        assert_eq!(completion.candidates(before).join(" "), expected);
    }
    assert!(completion.candidates("a del 0 => ").contains(&"invalid-vadd".into()));
}
