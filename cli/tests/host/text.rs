//! Encodings, units, escaping and output files.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::time::Duration;

use tabique::error::{Place, did_you_mean};
use tabique::output::{escape, shell_line, write_file};
use tabique::text::FileKind;
use tabique::units::{GIB, MIB, parse_duration, parse_size};
use tabique::{Error, text};

use crate::support::{Ran, Sandbox};

#[test]
fn every_encoding_and_line_end_gives_the_same_text() {
    let plain = "a = 'año 🦀'\n\nb\n";
    for mark in ["", "\u{feff}"] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", plain.replace('\n', line_end));
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
            for bytes in
                [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
            {
                assert_eq!(text::decode("f", &bytes).unwrap(), plain, "{bytes:x?}");
            }
        }
    }
}

#[test]
fn what_is_not_text_is_refused_at_its_place() {
    for (bytes, line, column) in [
        (&b"\xef\xbb\xbfa\r\nni\xf1o"[..], 2, 3),
        (b"a\n\xf1o\x01", 2, 3),
        (b"a\x81", 1, 2),
        (b"ab\n\nc\0d", 3, 2),
        (b"\xff\xfea\0\n\0\x00\xd8a\0", 2, 1),
        (b"\xff\xfea\0b", 1, 2),
    ] {
        let place = text::decode("f", bytes).unwrap_err().place.unwrap();
        assert_eq!((place.line, place.column), (line, column), "{bytes:x?}");
    }
}

#[test]
fn windows_1252_is_read_line_by_line() {
    let mixed = b"# pr\xe1ctica \x93uno\x94 \x80\r\n# a\xc3\xb1o\n";
    assert_eq!(text::decode("f", mixed).unwrap(), "# práctica “uno” €\n# año\n");
}

#[test]
fn a_tilde_is_the_home_folder_only_as_a_whole_first_part() {
    let home = std::env::home_dir().unwrap();
    assert_eq!(text::expand_home("~/a/b"), home.join("a/b"));
    assert_eq!(text::expand_home("~"), home);
    for plain in ["~a/b", "a/~/b", "./~", ""] {
        assert_eq!(text::expand_home(plain), Path::new(plain));
    }
}

#[test]
fn a_file_of_another_kind_gets_the_command_that_takes_it() {
    let sandbox = Sandbox::new();
    sandbox.write("mine/Cargo.toml", "");
    for (name, content, command) in [
        ("a", &b"# a lab\nguest a untrusted\n"[..], "`tabique check "),
        ("b", b"slice = '1ms'\n[[guest]]\n", "`tabique run "),
        ("c", b"{\"header\":{\"format\":\"tabique-trace\"", "`tabique view "),
        ("d", b"\x7fELF\x02\x01\0", "`tabique run "),
        ("mine/src/main.rs", b"", "/mine`"),
    ] {
        let error = FileKind::Page.explain(&sandbox.write(name, content), Error::input("first"));
        assert!(error.cure.as_ref().is_some_and(|cure| cure.contains(command)), "{error}");
    }
    for name in ["a", "missing"] {
        let error = FileKind::Scenario.explain(&sandbox.path(name), Error::input("first"));
        assert_eq!(error.message, "first");
    }
}

#[test]
fn an_endless_file_meets_the_limit() {
    let error = text::read(Path::new("/dev/zero"), MIB).unwrap_err();
    assert_eq!(error.message, "/dev/zero is larger than the limit of 1M");
}

#[test]
fn sizes_and_durations() {
    for four in ["4M", "4m", "4MiB", "4 MB", " 4096K ", "4_194_304", "0x40_0000", "4.0M"] {
        assert_eq!(parse_size(four), Some(4 * MIB), "{four}");
    }
    assert_eq!(parse_size("1.5G"), Some(3 * GIB / 2));
    for bad in ["", "M", "-4M", "4X", "1,5G", "1.2.3M", "4 M M", "17179869184G", "1e3", "."] {
        assert_eq!(parse_size(bad), None, "{bad}");
    }
    for ten in ["10ms", "10 MS", "0.01s", "10_000us", "10000µs"] {
        assert_eq!(parse_duration(ten), Some(Duration::from_millis(10)), "{ten}");
    }
    for bad in ["10", "ms", "-1s", "10 years", "99999999999999999h"] {
        assert_eq!(parse_duration(bad), None, "{bad}");
    }
}

#[test]
fn escaping_keeps_text_and_disarms_the_rest() {
    assert_eq!(escape("año\t🦀 C:\\dir"), "año\t🦀 C:\\dir");
    assert_eq!(escape(b"\x1b[2K\r\n\x08\x7f\xff\xc3"), r"\x1b[2K\x0d\x0a\x08\x7f\xff\xc3");
    assert_eq!(escape("\u{9b}\u{202e}\u{2028}\u{2066}"), r"\u{9b}\u{202e}\u{2028}\u{2066}");
}

#[test]
fn an_error_shows_its_line_with_a_mark_and_the_cure() {
    let place = Place::of_offset("f.toml", "a\n\té = \x1b\nb", 8);
    assert_eq!(
        Error::input("bad").at(place).cure("mend it").to_string(),
        "f.toml:2:6: bad\n     2 |  é = \\x1b\n       |      ^\n  help: mend it"
    );
}

#[test]
fn suggestions_are_near_or_absent() {
    let known = ["memory", "name", "image"];
    assert_eq!(did_you_mean("MEMROY", known), Some("memory"));
    assert_eq!(did_you_mean("colour", known), None);
}

#[test]
fn a_shell_gets_back_every_quoted_word() {
    let words = ["%s|", "", "a b", "it's", "$HOME `id` \\ \"", "*", "~", "a\nb"].map(String::from);
    let ran = Ran::of(Sandbox::new().program("sh").args(["-c", &shell_line("printf", &words)]));
    assert_eq!(ran.stdout, words[1..].join("|") + "|");
}

#[test]
fn a_rewritten_file_keeps_its_mode_and_its_link() {
    let sandbox = Sandbox::new();
    let file = sandbox.write("file", "old");
    fs::set_permissions(&file, PermissionsExt::from_mode(0o640)).unwrap();
    symlink("file", sandbox.path("link")).unwrap();
    write_file(&sandbox.path("link"), b"new").unwrap();
    assert_eq!(sandbox.read("file"), "new");
    assert_eq!(fs::metadata(file).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 2);
}
