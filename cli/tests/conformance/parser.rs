//! The scenario parser: what it accepts, what it says of the rest, and random input.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use tabique::image::Image;
use tabique::scenario::Scenario;
use tabique::scenario::model::Model;
use tabique::scenario::parse::{MAX_LINES, parse};
use tabique::scenario::session::Setup;
use tabique::{Result, Status, check::suite, text};
use tabique_abi::step::{Operation, Outcome, Step};
use tabique_abi::{Error, Kind, Switch};

const SAMPLE: &str = "\
guest a untrusted pages=8 # a comment
guest b trusted
b pin 0x10000000 pt
hyper read 0x7fc0000000 => invalid-vadd
a read 0x400000 => 42
";

fn read(bytes: impl AsRef<[u8]>) -> Result<Scenario> {
    parse("f.scn", &text::decode("f.scn", bytes.as_ref())?)
}

#[test]
fn each_line_becomes_a_step() {
    let Scenario { guests, lines, .. } = read(SAMPLE).unwrap();
    let guests: Vec<_> = guests.iter().map(|it| (it.name.as_str(), it.kind, it.quota)).collect();
    assert_eq!(guests, [("a", Kind::Untrusted, 8), ("b", Kind::Trusted, 64)]);
    let step = |guest, operation, arguments| Step { guest, operation, arguments };
    let refused = Outcome::Refused(Error::InvalidVadd);
    assert_eq!(
        lines.iter().map(|it| (it.number, it.step, it.expected)).collect::<Vec<_>>(),
        [
            (3, step(1, Operation::Pin, [0x1000_0000, 1]), None),
            (4, step(1, Operation::HyperRead, [0x7f_c000_0000, 0]), Some(refused)),
            (5, step(0, Operation::Read, [0x40_0000, 0]), Some(Outcome::Value(42))),
        ]
    );
}

#[test]
fn the_way_a_file_is_typed_or_saved_changes_nothing() {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{SAMPLE}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let variants = [
        format!("\u{feff}{SAMPLE}"),
        SAMPLE.replace('\n', "\r\n"),
        SAMPLE.replace('\n', "\n \n\n"),
        SAMPLE.trim_end().into(),
        SAMPLE.replace(' ', "\t"),
        SAMPLE.replace(' ', "\u{a0} "),
        SAMPLE.replace(" => ", "=>").replace("pages=", "pages = "),
        SAMPLE.replace("0000", "_0000").replace("42", "0x2_A"),
        SAMPLE.replace("\na read", "\nA read"),
        SAMPLE.to_uppercase(),
    ];
    let variants = variants.map(String::into_bytes).into_iter();
    for variant in variants.chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]) {
        let meaning = |bytes: &[u8]| read(bytes).unwrap().to_string().to_lowercase();
        assert_eq!(meaning(&variant), meaning(SAMPLE.as_bytes()));
    }
}

#[test]
fn a_mistake_gets_its_place_and_a_cure() {
    for (line, column, words) in [
        ("alice wrte 0 1", 7, "did you mean `write`?"),
        ("alcie read 0", 1, "did you mean `alice`?"),
        ("bob read 0", 1, "declare it first: `guest bob untrusted`"),
        ("gest bob trusted", 1, "did you mean `guest`?"),
        ("read 0", 1, "a line starts with the guest"),
        ("alice read 0 => invalid-vaddr", 17, "did you mean `invalid-vadd`?"),
        ("alice read 0 =>", 16, "the result is missing"),
        ("alice read 0 -> 1", 14, "the form is `GUEST read VA [=> RESULT]`"),
        ("alice read 0 => 1 2", 19, "unexpected `2`"),
        ("alice new 0 => ok", 13, "PA is missing"),
        ("alice del 0 => 0", 16, "`del` gives no value"),
        ("alice pin 0 wr", 13, "did you mean `rw`?"),
        ("alice write 0 -1", 15, "without a sign"),
        ("alice write 0 0x+1", 15, "not a number"),
        ("alice write 0 18446744073709551616", 15, "does not fit in 64 bits"),
        ("alice exit", 7, "unknown operation `exit`"),
        ("hyper lswitch 0", 7, "use one of: new, del, read, write"),
        ("guest ALICE trusted", 7, "declared twice"),
        ("guest Hyper trusted", 7, "is a keyword"),
        ("guest [x] trusted", 7, "cannot name a guest"),
        ("guest bob untrustd", 11, "did you mean `untrusted`?"),
        ("guest bob unmodified", 11, "not a kind of guest that a scenario can have"),
        ("alice on 8", 10, "choose one from 0 to 7"),
        ("alice on", 9, "the form is `GUEST on PROCESSOR`"),
        ("alice on 1 => 0", 12, "unexpected `=>`"),
        ("hyper on 1", 7, "unknown operation `on`"),
        ("guest bob trusted switch=taged", 26, "did you mean `tagged`?"),
        ("guest bob trusted switch flush", 26, "`switch=flush`"),
        ("guest bob trusted pages=1 pages=2", 27, "given twice"),
        ("guest bob trusted pages 8", 25, "`pages=8`"),
        ("guest bob trusted pages=983041", 25, "the limit is 983040 pages"),
    ] {
        let error = read(format!("guest alice trusted\n\n{line}\n")).unwrap_err();
        let shown = error.to_string();
        assert_eq!(error.status, Status::BadInput);
        assert!(shown.starts_with(&format!("f.scn:3:{column}: ")), "{line}: {shown}");
        assert!(shown.contains(words), "{line}: {shown}");
    }
}

#[test]
fn each_limit_is_reached_and_not_passed() {
    let guests = |count| (0..count).map(|it| format!("guest g{it} trusted\n")).collect::<String>();
    assert_eq!(read(guests(255)).unwrap().guest_named("G254"), Some(254));
    assert!(read(guests(256)).unwrap_err().message.contains("the limit is 255"));
    let long = guests(1) + &"\n".repeat(MAX_LINES - 1);
    assert!(parse("f.scn", &long).is_ok());
    assert!(parse("f.scn", &(long + "\n")).unwrap_err().message.contains("1000000 lines"));
    assert!(read("# nothing\n").unwrap_err().message.contains("declares no guest"));
    assert!(read("hyper del 0\n").unwrap_err().message.contains("no guest yet"));
}

/// Its runner has no image, so no line can harm it.
static SETUP: LazyLock<Setup> =
    LazyLock::new(|| Setup { runner: Image::default(), ..crate::setup(Switch::Tagged, None) });

/// Any input gives an error that is short and safe to show, or a scenario that is written back as
/// it was read and that the model can run.
fn survives(bytes: &[u8]) {
    match read(bytes) {
        Err(error) => {
            let shown = error.to_string();
            assert!(error.status == Status::BadInput && shown.len() < 16_384, "{shown}");
            assert!(shown.chars().all(|it| !it.is_control() || "\n\t".contains(it)), "{shown:?}");
        }
        Ok(scenario) => {
            assert!(scenario.lines.len() + scenario.guests.len() <= bytes.len());
            let steps = |it: &Scenario| it.lines.iter().map(|line| line.step).collect::<Vec<_>>();
            let again = read(scenario.to_string()).unwrap();
            assert_eq!((&again.guests, steps(&again)), (&scenario.guests, steps(&scenario)));
            assert_eq!(again.to_string(), scenario.to_string());
            let outcomes = Model::run(&scenario, &SETUP).unwrap();
            assert_eq!(outcomes.len(), scenario.lines.len());
        }
    }
}

fn word() -> impl Strategy<Value = String> {
    let known = "guest hyper a b trusted pages switch flush on 1 = => # new del lswitch pin unpin read write rw pt \
                 ok bad-argument 0 0x 0x_ _ - 0b2 0é \u{1b}[2J \u{feff} \n \r";
    prop_oneof![
        select(known.split(' ').collect::<Vec<_>>()).prop_map(String::from),
        any::<u64>().prop_map(|number| format!("{:#x}", number >> (number % 64))),
        (any::<char>(), 0..3000usize).prop_map(|(it, count)| it.to_string().repeat(count)),
    ]
}

fn short_files() -> Vec<suite::File> {
    suite::FILES.iter().copied().filter(|(_, text)| text.lines().count() < 50).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn random_bytes(bytes in prop::collection::vec(any::<u8>(), 0..200)) {
        survives(&bytes);
    }

    #[test]
    fn random_words(words in prop::collection::vec(word(), 0..8)) {
        survives(format!("{SAMPLE}{}", words.join(" ")).as_bytes());
    }

    #[test]
    fn good_files_with_words_replaced(
        (_, text) in select(short_files()),
        edits in prop::collection::vec((any::<Index>(), word()), 1..3),
    ) {
        let mut words: Vec<&str> = text.split(' ').filter(|word| !word.is_empty()).collect();
        for (place, word) in &edits {
            *place.get_mut(&mut words) = word;
        }
        survives(words.join(" ").as_bytes());
    }
}
