//! What the reader takes, and what it says of the rest.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tabique::trace::{End, Run, parse};
use tabique_abi::ending::Verdict;

use crate::VERSION_1;

fn runs(bytes: impl AsRef<[u8]>) -> Vec<Run> {
    parse("t.jsonl", bytes.as_ref()).unwrap_or_else(|error| panic!("{error}"))
}

fn refusal(bytes: impl AsRef<[u8]>) -> String {
    parse("t.jsonl", bytes.as_ref()).expect_err("it must be refused").to_string()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn header() -> &'static str {
    VERSION_1.lines().next().unwrap()
}

#[test]
fn a_stored_trace_of_version_1_opens_whole() {
    let runs = runs(VERSION_1);
    assert_eq!(runs[0].header.fault.as_deref(), Some("no-tlbi-on-del"));
    assert_eq!(runs[0].end, Some(End::Verdict(Verdict::Violation)));
    assert!(matches!(runs[1].end, Some(End::Verdict(Verdict::Finished { .. }))));
    let lines: usize = runs.iter().map(|run| run.lines.len() + 2).sum();
    assert_eq!(lines, VERSION_1.lines().count());
}

#[test]
fn encodings_blank_lines_and_unknown_fields_change_nothing() {
    let windows = format!("\u{feff}{}", VERSION_1.replace('\n', "\r\n"));
    for variant in [
        windows.clone().into_bytes(),
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(VERSION_1, u16::to_le_bytes),
        utf16(VERSION_1.trim_end(), u16::to_le_bytes),
        format!("\n \n{}", VERSION_1.replace('\n', " \n\t\n\n")).into_bytes(),
        VERSION_1.trim_end().into(),
        VERSION_1.replace(r#""guest":0"#, r#""later":[1],"guest":0"#).into_bytes(),
    ] {
        assert_eq!(runs(variant), runs(VERSION_1));
    }
}

#[test]
fn a_cut_at_any_byte_keeps_the_whole_lines() {
    let lines = [
        header(),
        r#"{"console":{"guest":0,"text":"año 🦀\u001b\n"}}"#,
        r#"{"event":{"owner":{"ma":"0x1000","pages":12,"guest":null,"role":"free"}}}"#,
        r#"{"ended":{"guest":0,"ending":{"exited":-7}}}"#,
        r#"{"end":{"verdict":"panicked"}}"#,
    ];
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| text.into(),
        |text| utf16(text, u16::to_le_bytes),
        |text| utf16(text, u16::to_be_bytes),
    ];
    for encode in encodings {
        let whole = encode(&lines.join("\n"));
        let ends: Vec<usize> = (1..=4).map(|n| encode(&lines[..n].join("\n")).len()).collect();
        for length in ends[0]..whole.len() {
            let [run] = &runs(&whole[..length])[..] else { panic!("one run") };
            assert_eq!(run.lines.len(), ends[1..].iter().filter(|end| **end <= length).count());
            assert_eq!(run.cut_short(), Some("the file stops before the run's end"));
        }
    }
}

#[test]
fn a_cut_run_may_be_followed_by_zeros_or_by_another_run() {
    let cut = format!("{}\n{{\"event\":{{\"au", header());
    assert_eq!(runs(format!("{cut}{}", "\0".repeat(4000))), runs(&cut));
    assert_eq!(runs(format!("{cut}\n{VERSION_1}")), [runs(&cut), runs(VERSION_1)].concat());
}

#[test]
fn what_cannot_be_read_is_named_with_its_line() {
    let with_third = |line: &str| format!("{}\n\n{line}\n{VERSION_1}", header());
    let descriptor = VERSION_1.lines().find(|line| line.contains(r#""level":1"#)).unwrap();
    for (text, place, cause) in [
        (String::new(), "t.jsonl is empty", "--trace FILE"),
        ("guest a trusted\n".into(), "t.jsonl:1:", "not a trace"),
        ("\n{\"name\":1}\n".into(), "t.jsonl:2:", "not a trace"),
        (descriptor.into(), "t.jsonl:1:", "does not start with a header"),
        (header()[..40].into(), "t.jsonl:1:", "cut short inside its header"),
        (header().replace("tabique-trace", "other"), "t.jsonl:1:", "its format is `other`"),
        (header().replace("flush", "fresh"), "t.jsonl:1:", "unknown variant `fresh`"),
        (header().replace(r#""version":1"#, r#""version":3"#), "t.jsonl:1:", "has version 3"),
        (with_third(r#"{"processor":1}"#), "t.jsonl:3:", "no processor 1"),
        (with_third(r#"{"header":{"format":"tabique-trace","version":9}}"#), ":3:", "version 9"),
        (with_third("{\"event\":{\"au\n{}"), "t.jsonl:3:", "damaged"),
        (with_third("\u{1b}[2J"), "t.jsonl:3:", r"\x1b[2J"),
        (with_third(r#"{"console":{"guest":9,"text":""}}"#), "t.jsonl:3:", "no guest 9"),
        (with_third(&descriptor.replace(r#""level":1"#, r#""level":4"#)), ":3:", "1 to 3"),
        (with_third(&descriptor.replace("0x", "")), "t.jsonl:3:", "hexadecimal"),
        (with_third("\0"), "t.jsonl:3:", "not UTF-8"),
    ] {
        let message = refusal(text);
        assert!(message.contains(place) && message.contains(cause), "{place} {cause}: {message}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 100, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn damage_is_refused_at_its_line_or_loses_no_other(at in 0..VERSION_1.len(), byte: u8) {
        let mut bytes = VERSION_1.as_bytes().to_vec();
        bytes[at] = byte;
        match parse("t.jsonl", &bytes) {
            Ok(read) => {
                let count = |runs: &[Run]| runs.iter().map(|run| run.lines.len()).sum::<usize>();
                prop_assert_eq!(count(&read), count(&runs(VERSION_1)));
            }
            Err(error) => {
                let line = 1 + bytes[..at].iter().filter(|byte| **byte == b'\n').count();
                prop_assert!((line..=line + 1).contains(&error.place.unwrap().line));
            }
        }
    }
}
