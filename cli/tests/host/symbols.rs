//! Names for addresses, from sound files and from damaged ones.

use object::{Object, ObjectSection};
use tabique::embedded;
use tabique::symbols::Symbols;

use crate::support::{Ran, Sandbox};

fn hello() -> (&'static [u8], u64) {
    let file = embedded::guest("hello").unwrap();
    (file, Symbols::new(file).address_of("tabique_main").unwrap())
}

/// Where the section `name` is in `file`.
fn place_of(file: &[u8], name: &str) -> std::ops::Range<usize> {
    let parsed = object::File::parse(file).unwrap();
    let (start, size) = parsed.section_by_name(name).unwrap().file_range().unwrap();
    start as usize..(start + size) as usize
}

#[test]
fn lines_agree_with_binutils() {
    let (file, main) = hello();
    let sandbox = Sandbox::new();
    sandbox.write("hello.elf", file);
    let addresses: Vec<u64> = (main..).step_by(4).take(16).collect();
    let mut binutils = sandbox.program("aarch64-linux-gnu-addr2line");
    binutils.args(["-e", "hello.elf"]).args(addresses.iter().map(|it| format!("{it:#x}")));
    let ran = Ran::of(&mut binutils);
    let symbols = Symbols::new(file);
    assert_eq!(ran.status(0).stdout.lines().count(), addresses.len());
    for (address, theirs) in addresses.iter().zip(ran.stdout.lines()) {
        let ours = symbols.at(*address).remove(0);
        let line = ours.line.map_or("?".into(), |line| line.to_string());
        let theirs = theirs.split(" (").next().unwrap();
        assert_eq!(format!("{}:{line}", ours.file.unwrap()), theirs);
    }
}

#[test]
fn without_debugging_information_the_symbol_table_names_the_function() {
    let (file, main) = hello();
    let mut damaged = file.to_vec();
    damaged[place_of(file, ".debug_info")].fill(0xff);
    assert_eq!(Symbols::new(&damaged).describe(main + 4).unwrap(), "tabique_main");
    assert_eq!(Symbols::new(b"no ELF file").describe(main), None);
    assert_eq!(Symbols::new(file).describe(u64::MAX), None);
}

#[test]
fn damage_anywhere_gives_short_safe_names_or_none() {
    let (file, main) = hello();
    let sections =
        [".symtab", ".strtab", ".shstrtab", ".debug_info", ".debug_abbrev", ".debug_line"];
    let mut places = sections.map(|name| place_of(file, name)).to_vec();
    places.push(file.len() - 1024..file.len());
    let mut random = fastrand::Rng::with_seed(1);
    for place in places.iter().cycle().take(70) {
        let mut damaged = file.to_vec();
        for _ in 0..1 << random.u32(0..12) {
            damaged[random.usize(place.clone())] = random.u8(..);
        }
        for source in Symbols::new(&damaged).at(main + 4) {
            let text = source.to_string();
            assert!(text.len() < 4096 && !text.contains(['\x1b', '\n']), "{text:?}");
        }
    }
}

#[test]
fn endlessly_nested_inlining_costs_only_the_lines() {
    const NESTED: &str = "
        .global _start
        .type _start, %function
        _start: nop
        .size _start, 4
        .section .debug_abbrev
        .byte 1, 0x11, 1, 0x11, 1, 0x12, 0x0b, 0, 0     // a unit, with its start and size
        .byte 2, 0x2e, 1, 0x11, 1, 0x12, 0x0b, 0, 0     // a function, likewise
        .byte 3, 0x1d, 1, 0, 0, 0                       // an inlined call, with children
        .section .debug_info
        .4byte 2f - 1f
        1: .2byte 4; .4byte 0; .byte 8
        .byte 1; .8byte _start; .byte 4
        .byte 2; .8byte _start; .byte 4
        .fill 1000000, 1, 3
        2:\n";
    let sandbox = Sandbox::new();
    sandbox.write("nested.s", NESTED);
    let mut gcc = sandbox.program("aarch64-linux-gnu-gcc");
    Ran::of(gcc.args(["-nostdlib", "-static", "nested.s"])).status(0);
    let file = std::fs::read(sandbox.path("a.out")).unwrap();
    let symbols = Symbols::new(&file);
    assert_eq!(symbols.describe(symbols.address_of("_start").unwrap()).unwrap(), "_start");
}
