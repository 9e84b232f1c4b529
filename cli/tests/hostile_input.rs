//! The host's parsers on damaged input: no panic, no hang, and no allocation out of proportion.

use std::alloc::{GlobalAlloc, Layout, System as SystemAllocator};
use std::cell::Cell;
use std::path::Path;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};
use tabique::console::Console;
use tabique::image::{Image, elf};
use tabique::system::{DEMO, System};
use tabique::{embedded, text};
use tabique_abi::bundle::{Audit, Bundle, Direction, Guest, Options, Script, Segment};
use tabique_abi::fault::Fault;
use tabique_abi::step::{Operation, Step};
use tabique_abi::stream::{self, AuditRecord, Deframer, MAX_FRAME, Record};
use tabique_abi::trace::{Action, Violation};
use tabique_abi::{Flags, Kind, Pa, Switch, plan};

thread_local!(static ALLOCATED: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: the system's allocator does all the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get().saturating_add(layout.size()));
        // SAFETY: our caller's promises are passed on.
        unsafe { SystemAllocator.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: likewise.
        unsafe { SystemAllocator.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Does `work`, which may allocate `limit` bytes in all.
#[track_caller]
fn within<T>(limit: usize, work: impl FnOnce() -> T) -> T {
    ALLOCATED.set(0);
    let result = work();
    assert!(ALLOCATED.get() <= limit, "allocated {} bytes, above {limit}", ALLOCATED.get());
    result
}

/// `original`, with a few stretches of its first `reach` bytes overwritten, removed or added.
fn damaged(original: Vec<u8>, reach: usize) -> impl Strategy<Value = Vec<u8>> {
    let patch = prop_oneof![
        vec(any::<u8>(), 1..3),
        vec(0x20..0x7f_u8, 1..3),
        (1..10_usize).prop_map(|length| vec![0xff; length]),
        (1..10_usize).prop_map(|length| vec![0; length]),
    ];
    vec((any::<Index>(), patch, 0..12), 1..4).prop_map(move |edits| {
        let mut bytes = original.clone();
        for (at, patch, how) in edits {
            let at = at.index(bytes.len().min(reach) + 1);
            let end = bytes.len().min(at + patch.len());
            match how {
                0 => bytes.truncate(at),
                1 => drop(bytes.drain(at..end)),
                2 => drop(bytes.splice(at..at, patch)),
                _ => drop(bytes.splice(at..end, patch)),
            }
        }
        bytes
    })
}

/// A bundle of format 1. These bytes never change: every later hypervisor must read them.
const STORED: &[u8] = b"TABIQUE\0\x01\0\0\0\
    \x01\x90\x4e\x01\x02\x00\x01\x08\
    \x01\x05alice\x01\x40\x02hi\x01\xe8\x07\x80\x80\xc0\x80\x80\xf0\xff\xff\xff\x01\x00\
    \x01\x80\x80\x40\x08\x02\x04code\
    \x01\x05\x00\x06\x80\x20\x2a";

#[test]
fn a_stored_bundle_still_decodes() {
    let script =
        Script::encode([Step { guest: 0, operation: Operation::Write, arguments: [0x1000, 42] }]);
    let expected = Bundle {
        options: Options {
            switch: Switch::Tagged,
            slice_micros: 10_000,
            plain: true,
            audit: Audit::Full,
            trace: false,
            fault: Some(Fault::NoScrub),
        },
        guests: vec![Guest {
            name: "alice",
            kind: Kind::Trusted,
            quota: 64,
            args: "hi",
            time_limit_micros: Some(1000),
            entry: 0xffff_ff80_0010_0000,
            device_tree: Pa(0),
            segments: vec![Segment {
                pa: Pa(0x10_0000),
                size: 8,
                flags: Flags::EXECUTABLE,
                bytes: b"code",
            }],
        }],
        direction: Direction::Script(Script(&script)),
    };
    assert_eq!(Bundle::decode(STORED), Ok(expected));
}

fn records() -> Vec<u8> {
    let violation = Violation { recent: vec![Action::default(); 3], ..Violation::default() };
    let mut bytes = Vec::new();
    for record in [
        Record::Audit(AuditRecord::Violation(violation)),
        Record::Console { guest: 1, bytes: b"a\0b" },
        Record::Log { error: false, text: "text" },
    ] {
        bytes.extend(stream::frame(&record));
    }
    bytes
}

#[test]
fn an_endless_frame_is_not_kept() {
    let mut deframer = Deframer::new();
    within(8 * MAX_FRAME, || {
        (0..1 << 20).for_each(|_| assert!(deframer.push::<Record>(1).is_none()))
    });
    assert!(deframer.push::<Record>(0).unwrap().is_err());
}

#[test]
fn deep_nesting_does_not_overflow_the_stack() {
    for opening in ["[", "{a=", "{a."] {
        let text = format!("guest = {}", opening.repeat(100_000));
        assert!(System::parse("f", &text, Path::new("")).is_err());
    }
    assert!(System::parse("f", &("a.".repeat(100_000) + "a = 1"), Path::new("")).is_err());
}

#[test]
fn the_inputs_are_good_before_they_are_damaged() {
    let demo = String::from_utf8(without_comments(DEMO)).unwrap();
    System::parse("f", &demo, Path::new("")).unwrap();
    elf::load(&hello()).unwrap();
}

fn hello() -> Vec<u8> {
    embedded::guest("hello").unwrap().to_vec()
}

fn assert_boots(guests: Vec<Guest>) {
    let bundle = Bundle { options: Options::default(), guests, direction: Direction::Free };
    assert_eq!(bundle.validate(), Ok(()));
}

proptest! {
    #![proptest_config(Config {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn system_files(bytes in damaged(without_comments(DEMO), usize::MAX)) {
        let parse = || System::parse("f", &text::decode("f", &bytes)?, Path::new("/nonexistent"));
        match within(4 << 20, parse) {
            Ok(system) => {
                assert_boots(system.guests.iter().map(|it| it.image.guest(&it.name, it.kind, it.quota)).collect());
            }
            Err(error) => {
                prop_assert!(error.place.is_some() && error.cure.is_some(), "{error}");
                prop_assert!(!error.to_string().contains(|it: char| it.is_control() && !it.is_whitespace()));
            }
        }
    }

    #[test]
    fn elf_files(bytes in damaged(hello(), 400)) {
        match within(2 * bytes.len() + 4096, || elf::load(&bytes)) {
            Ok(image) => assert_boots(vec![Image::guest(&image, "a", Kind::Untrusted, 0)]),
            Err(error) => prop_assert!(error.cure.is_some()),
        }
    }

    #[test]
    fn bundles(bytes in damaged(STORED.to_vec(), usize::MAX)) {
        if let Ok(bundle) = within(64 * bytes.len(), || Bundle::decode(&bytes)) {
            prop_assert!(plan::machine_pages(&bundle, 0) + plan::checked_extra_pages(&bundle) > 0);
            let again = bundle.encode();
            prop_assert_eq!(Bundle::decode(&again), Ok(bundle));
        }
    }

    #[test]
    fn streams(bytes in damaged(records(), usize::MAX)) {
        let mut deframer = Deframer::new();
        within(512 * bytes.len() + 64, || {
            bytes.iter().chain(&[0]).for_each(|byte| drop(deframer.push::<Record>(*byte)));
        });
        // Whatever came before, the next whole frame is read.
        let mut read = 0;
        for byte in stream::frame(&Record::Ready) {
            read += u32::from(deframer.push(byte) == Some(Ok(Record::Ready)));
        }
        prop_assert_eq!(read, 1);
    }

    #[test]
    fn consoles(writes in vec(vec(any::<u8>(), 0..100), 0..8), columns in any::<Option<u8>>()) {
        let mut console = Console::new("a", columns.map(usize::from));
        let shown = writes.iter().map(|bytes| console.write(bytes)).collect::<String>() + &console.flush();
        for line in shown.split_terminator('\n') {
            prop_assert!(line.starts_with("[a] ") && !line.contains(|it: char| it.is_control() && it != '\t'));
        }
    }
}

fn without_comments(text: &str) -> Vec<u8> {
    text.split_inclusive('\n').filter(|line| !line.starts_with('#')).collect::<String>().into()
}
