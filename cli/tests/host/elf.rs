//! Which ELF files load, as what, and what is said of the others.

use object::elf::{PF_R, PF_W, PF_X, PT_GNU_STACK, PT_INTERP, PT_LOAD, PT_NOTE};
use tabique::image::elf::load;
use tabique_abi::layout::{IMAGE, PINNABLE, kernel_va};
use tabique_abi::{Flags, Pa};

use crate::fixtures::{BASE, assemble};
use crate::support::Sandbox;

/// A segment's type, flags, address, bytes and size in memory.
type Segment = (u32, u32, u64, &'static [u8], u64);
const CODE: Segment = (PT_LOAD, PF_R | PF_X, BASE, b"code", 4);

fn file(entry: u64, segments: &[Segment]) -> Vec<u8> {
    let mut file = b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x02\0\xb7\0\x01\0\0\0".to_vec();
    file.extend([entry, 64, 0].map(u64::to_le_bytes).concat());
    file.extend([0, 0, 64, 56, segments.len() as u16, 0, 0, 0].map(u16::to_le_bytes).concat());
    let mut offset = 64 + 56 * segments.len() as u64;
    for &(kind, flags, address, bytes, size) in segments {
        file.extend([kind, flags].map(u32::to_le_bytes).concat());
        let length = bytes.len() as u64;
        file.extend([offset, address, 0xbad, length, size, 1].map(u64::to_le_bytes).concat());
        offset += length;
    }
    file.extend(segments.iter().flat_map(|segment| segment.3));
    file
}

#[test]
fn segments_may_be_unordered_unaligned_empty_or_share_a_page() {
    let segments = [
        (PT_LOAD, PF_R | PF_W, BASE + 5, &b"data"[..], 0x2000),
        (PT_LOAD, PF_R, 0, b"", 0),
        (PT_GNU_STACK, PF_R | PF_W, 0, b"", 0x10000),
        (PT_NOTE, PF_R, 0x400, b"note", 4),
        CODE,
    ];
    let image = load(&file(BASE, &segments)).unwrap();
    let pieces: Vec<_> =
        image.pieces.iter().map(|it| (it.pa, it.size, it.flags, &it.bytes[..])).collect();
    let expected = [
        (IMAGE, 4, Flags::EXECUTABLE, &b"code"[..]),
        (Pa(IMAGE.0 + 5), 0x2000, Flags::WRITABLE, b"data"),
    ];
    assert_eq!((image.entry, &pieces[..]), (BASE, &expected[..]));
}

#[test]
fn each_bad_file_has_its_cause_and_a_cure() {
    let good = file(BASE, &[CODE]);
    let patched = |at: usize, byte: u8| [&good[..at], &[byte], &good[at + 1..]].concat();
    let beside = |address, size| file(BASE, &[CODE, (PT_LOAD, PF_R, address, b"", size)]);
    let crowd: Vec<Segment> =
        (0..33).map(|at| (PT_LOAD, PF_X, BASE + 4 * at, &b"code"[..], 4)).collect();
    let end = kernel_va(PINNABLE).0;
    assert!(load(&beside(end - 8, 8)).is_ok());
    for (bytes, cause) in [
        (Vec::new(), "empty"),
        (b"#!/bin/sh".to_vec(), "not an ELF file"),
        (patched(4, 1), "32-bit"),
        (patched(5, 2), "big-endian"),
        (patched(18, 62), "another CPU: x86-64"),
        (patched(16, 1), "object file"),
        (patched(16, 4), "not an executable"),
        (file(BASE, &[CODE, (PT_INTERP, PF_R, 0, b"/lib/ld", 7)]), "dynamically linked"),
        (file(BASE, &[]), "0 segments"),
        (file(BASE, &crowd), "33 segments"),
        (beside(0x40_0000, 8), "wrong address: a segment lies at 0x400000"),
        (beside(BASE - 1, 1), "wrong address"),
        (beside(end - 8, 9), "wrong address"),
        (beside(BASE + 8, u64::MAX), "wrong address"),
        (beside(BASE + 3, 8), "overlap at 0xffffff8000100003"),
        (file(BASE, &[(PT_LOAD, PF_X, BASE, b"code", 3)]), "damaged"),
        (file(BASE + 4, &[CODE]), "entry point"),
        (file(BASE + 2, &[CODE]), "entry point"),
        (file(BASE, &[(PT_LOAD, PF_R, BASE, b"data", 4)]), "entry point"),
    ] {
        let error = load(&bytes).unwrap_err();
        assert!(error.message.contains(cause) && error.cure.is_some(), "{cause}: {error}");
    }
    for length in 1..good.len() {
        assert!(load(&good[..length]).unwrap_err().message.contains("truncated"), "{length}");
    }
}

#[test]
fn the_gnu_linker_s_layouts_boot_without_a_script() {
    const SOURCE: &str = "adrp x1, text; add x1, x1, :lo12:text; mov w2, #'W'; strb w2, [x1]
        mov x2, #6; call 8; exit 0
        .data; text: .ascii \"works\\n\"";
    let sandbox = Sandbox::new();
    let [text, segment] = ["text", "text-segment"].map(|it| format!("-Wl,-T{it}={BASE:#x}"));
    let layouts: [(&str, &[&str]); 5] = [
        ("text", &["-static", "-no-pie", &text]),
        ("segment", &["-static", "-no-pie", &segment]),
        ("packed", &["-static", "-no-pie", "-Wl,-N,--build-id=none", &text]),
        ("noted", &["-static", "-no-pie", "-Wl,-N,--build-id", &text]),
        ("pie", &["-static-pie", &segment]),
    ];
    let system = layouts.map(|(name, link)| assemble(&sandbox, name, SOURCE, link)).concat();
    let ran = sandbox.run(&system, &[]);
    for (name, _) in layouts {
        assert_eq!(ran.status(0).lines_of(name), ["Works"], "{ran}");
    }
}

#[test]
fn a_file_that_needs_relocating_is_refused() {
    let sandbox = Sandbox::new();
    let link = ["-static-pie", &format!("-Wl,-Ttext-segment={BASE:#x}")];
    let system = assemble(&sandbox, "pie", "exit 0; .data; .quad _start", &link);
    sandbox.run(&system, &[]).status(2).says("needs relocating").says("-no-pie");
}

#[test]
fn a_file_loads_from_any_alignment_in_memory() {
    for padding in 0..8 {
        let padded = [vec![0; padding], file(BASE, &[CODE])].concat();
        assert_eq!(load(&padded[padding..]).unwrap().entry, BASE);
    }
}
