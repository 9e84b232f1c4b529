//! What a system file means, and how each mistake in one is reported.

use std::fs;
use std::path::Path;

use tabique::options::MachineArgs;
use tabique::system::{Expect, System};
use tabique_abi::manifest::{Disk, GuestExtras};
use tabique_abi::{Kind, Switch};

use crate::support::{self, Sandbox, guest};

const ALICE: &str = "[[guest]]\nname = 'alice'\nimage = 'builtin:hello'\n";

fn parse(text: &str) -> System {
    System::parse("system.toml", text, Path::new("")).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn every_key_is_read_in_any_letter_case() {
    let system = parse(
        "Memory = '1 GiB'\nSWITCH = 'Tagged'\nslice = '2_500US'\n\
         [[Guest]]\nName = 'Bob'\nKind = 'TRUSTED'\nImage = 'Builtin:Hello'\nmemory = 8_192\n\
         args = 'Keep Case'\nexpect = 'Stopped'\nTime-Limit = '1.5s'\n",
    );
    assert_eq!((system.memory, system.switch), (Some(1 << 30), Some(Switch::Tagged)));
    assert_eq!(system.slice_micros, 2500);
    let [bob] = &system.guests[..] else { panic!("one guest") };
    assert_eq!(
        (&*bob.name, bob.kind, bob.quota, &*bob.args),
        ("Bob", Kind::Trusted, 2, "Keep Case")
    );
    assert_eq!((bob.expect, bob.time_limit_micros), (Expect::Stopped, Some(1_500_000)));
}

#[test]
fn the_defaults_are_the_documented_ones() {
    let system = parse(ALICE);
    assert_eq!((system.memory, system.switch, system.slice_micros), (None, None, 10_000));
    let alice = &system.guests[0];
    assert_eq!((alice.kind, alice.quota, &*alice.args), (Kind::Untrusted, 1024, ""));
    assert_eq!((alice.expect, alice.time_limit_micros), (Expect::Success, None));
}

#[test]
fn processors_policies_and_the_board_reach_the_manifest() {
    #[derive(clap::Parser)]
    struct Line {
        #[command(flatten)]
        machine: MachineArgs,
    }
    let line = |words: &[&str]| <Line as clap::Parser>::parse_from([&["run"], words].concat());
    let sandbox = Sandbox::new();
    sandbox.write("kernel", [0, 0, 0, 0x14]);
    let disk = sandbox.write("fs.img", [[7].as_slice(), &[0; 2048]].concat());
    let text = "cpus = 4\n[[guest]]\nname = 'a'\nkind = 'unmodified'\nimage = 'kernel'\n\
        affinity = [3, 1]\nswitch = 'Tagged'\ncolors = 8\ncpus = 5\ngic = 2\n\
        disk = 'fs.img'\nvirtio = 'modern'\n";
    let system = System::load(Some(&sandbox.write("system.toml", [text, ALICE].concat()))).unwrap();
    assert!(system.files.contains(&disk));

    let (manifest, _) = system.prepare(&line(&[]).machine).unwrap();
    let [a, alice] = manifest.extras.guests[..] else { panic!("two guests") };
    assert_eq!((manifest.extras.cpus, alice), (4, GuestExtras::DEFAULT));
    assert_eq!((a.affinity, a.switch, a.colours), (0b1010, Some(Switch::Tagged), 8));
    assert_eq!((a.cpus, a.gic, a.modern_virtio), (5, 2, true));
    assert_eq!(a.disk, Some(Disk::new(&[7], 2560)));

    assert_eq!(system.prepare(&line(&["--cpus", "2"]).machine).unwrap().0.extras.cpus, 2);
    let Err(error) = system.prepare(&line(&["--cpus", "1"]).machine) else { panic!("it fits") };
    assert!(error.message.contains("names processor 1"), "{error}");
}

#[test]
fn guests_keep_their_order_however_their_headings_are_spelt() {
    let table = |name| guest(name, "trusted", "hello", "");
    let system = parse(&[table("a"), table("b").replace("guest", "GUEST"), table("c")].concat());
    assert_eq!(system.guests.iter().map(|it| &*it.name).collect::<String>(), "abc");
}

#[test]
fn the_manual_s_example_is_a_valid_system() {
    let page = fs::read_to_string(support::root().join("docs/system-file.md")).unwrap();
    let example = page.split("```toml\n").nth(1).unwrap().split("```").next().unwrap();
    assert_eq!(parse(example).guests.len(), 2);
}

#[test]
fn an_image_is_found_beside_the_system_file() {
    let sandbox = Sandbox::new();
    sandbox.write("far/away/a.elf", tabique::embedded::guest("hello").unwrap());
    let path = sandbox.write("far/system.toml", ALICE.replace("builtin:hello", "away/a.elf"));
    assert_eq!(System::load(Some(&path)).unwrap().guests, parse(ALICE).guests);
}

#[test]
fn a_tilde_is_the_home_folder() {
    let sandbox = Sandbox::new();
    sandbox.write("home/a.elf", tabique::embedded::guest("hello").unwrap());
    sandbox.write("system.toml", ALICE.replace("builtin:hello", "~/a.elf"));
    let mut export = sandbox.command(&["export", "system.toml", "-o", "out"]);
    support::Ran::of(export.env("HOME", sandbox.path("home"))).status(0);
}

#[test]
fn each_mistake_gets_its_place_its_cause_and_a_cure() {
    let before = |line: &str| format!("{line}\n{ALICE}");
    let after = |line: &str| format!("{ALICE}{line}\n");
    let board = |line: &str| after(&format!("kind = 'unmodified'\n{line}"));
    let with = |old: &str, new: &str| ALICE.replace(old, new);
    let crowd: String = (0..256).map(|number| with("alice", &format!("g{number}"))).collect();
    for (text, place, cause, cure) in [
        (String::new(), "1:1", "no guests", "[[guest]]"),
        (crowd, "766:1", "256 guests", "255"),
        (before("memroy = '1G'"), "1:1", "unknown key `memroy`", "did you mean `memory`?"),
        (after("weight = 'red'"), "4:1", "unknown key `weight`", "name, kind, image"),
        (before("cpus = 9"), "1:8", "9 is out of range for `cpus`", "from 1 to 8"),
        (before("cpus = '2'"), "1:8", "whole number, with no quotes", "from 1 to 8"),
        (after("cpus = 2"), "4:8", "only an unmodified guest", "before the first [[guest]]"),
        (after("affinity = 0"), "4:12", "must be a list", "[0, 1]"),
        (after("affinity = []"), "4:12", "could run nowhere", "remove the line"),
        (after("affinity = [0, -1]"), "4:16", "-1 is out of range", "from 0 to 7"),
        (after("affinity = [0, 2]"), "4:12", "has only processor 0", "cpus = 3"),
        (after("colours = 0"), "4:11", "out of range", "from 1 to"),
        (after("disk = 'x'"), "4:8", "only an unmodified guest has a disk", "remove the line"),
        (board("gic = 4"), "5:7", "4 is out of range for `gic`", "from 2 to 3"),
        (board("virtio = 'new'"), "5:10", "cannot be `new`", "legacy, modern"),
        (board("disk = 'gone.img'"), "5:8", "gone.img: No such file", "relative to"),
        (after("slice = '1ms'"), "4:1", "unknown key `slice`", "before the first [[guest]]"),
        (before("name = 'a'"), "1:1", "unknown key `name`", "after a line [[guest]]"),
        (with("guest", "guests"), "1:3", "unknown key `guests`", "did you mean `guest`?"),
        (with("[[guest]]", "[guest]"), "1:1", "list of tables", "double brackets"),
        (after("NAME = 'b'"), "4:1", "given twice", "remove one"),
        (after("name = 'b'"), "4:1", "duplicate key", "each key once"),
        (after("memory = 4M"), "4:10", "not valid TOML", "quotes"),
        (with("name = 'alice'", ""), "1:1", "no `name`", "name = \"alice\""),
        (with("image = 'builtin:hello'", ""), "1:1", "no `image`", "image = "),
        (with("'alice'", "7"), "2:8", "must be a string", "quotes"),
        (with("alice", "a] b"), "2:8", "cannot be a guest's name", "ASCII letters"),
        (with("'alice'", "\"\\u001b[2J\""), "2:8", "`\\x1b[2J` cannot be", "ASCII letters"),
        (with("alice", "Tabique"), "2:8", "reserved", "another name"),
        (after(&with("alice", "ALICE")), "5:8", "repeated", "name of its own"),
        (after("kind = 'trustd'"), "4:8", "cannot be `trustd`", "did you mean `trusted`?"),
        (after("expect = 'crash'"), "4:10", "cannot be `crash`", "success, stopped"),
        (before("switch = 'fast'"), "1:10", "cannot be `fast`", "flush, tagged"),
        (before("slice = 10"), "1:9", "not a duration", "10ms"),
        (before("slice = '1us'"), "1:9", "out of range", "100µs to 10s"),
        (after("time_limit = '0s'"), "4:14", "is zero", "remove the line"),
        (after("memory = -4096"), "4:10", "not a size", "4M"),
        (after("memory = 4"), "4:10", "whole number of 4K pages", "check the unit"),
        (after("memory = '4G'"), "4:10", "more than this guest can address", "3840M"),
        (before("memory = '64M'") + "memory = '60M'", "1:10", "do not fit", "raise the machine's"),
        (before("memory = '1T'"), "1:10", "255G is the most", "less memory"),
        (after(&format!("args = '{}'", "x".repeat(2048))), "4:8", "2048 bytes", "2047"),
        (after("args = \"a\\u0000\""), "4:8", "zero byte", "remove it"),
        (after("initrd = 'x'"), "4:10", "only an unmodified guest", "remove the line"),
        (with("hello", "helo"), "3:9", "no built-in guest `helo`", "did you mean `hello`?"),
        (with("builtin:", ""), "3:9", "cannot read hello", "\"builtin:hello\""),
        (with("builtin:hello", "gone.elf"), "3:9", "gone.elf: No such file", "relative to"),
        (with("builtin:hello", "/dev/zero"), "3:9", "not a regular file", "relative to"),
        (with("builtin:hello", "system.toml"), "3:9", "system.toml: it is not an ELF", "linker"),
    ] {
        let ran = support::run(&text, &[]);
        ran.status(2).says(&format!("system.toml:{place}: ")).says(cause);
        let help = ran.stderr.lines().last().unwrap();
        assert!(help.starts_with("  help: ") && help.contains(cure), "{ran}");
        assert_eq!(ran.stdout, "");
    }
}
