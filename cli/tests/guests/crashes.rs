//! What a user is told of a first mistake, in each kind of guest.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use object::{Object, ObjectSection};

use crate::projects::Project;
use crate::support::{Ran, Sandbox, TIMEOUT};
use crate::system::KINDS;

/// Each line that a report must name ends with a comment.
const RUST: &str = r#"#![no_std]
#![no_main]
use core::hint::black_box;
tabique_guest::entry!(main);
#[inline(never)]
fn scribble(at: *mut u32) {
    unsafe { at.write_volatile(7) } // store
}
#[inline(never)]
#[allow(unconditional_recursion)]
fn descend(depth: u64) -> u64 {
    let room = black_box([depth; 20]);
    descend(depth + 1) ^ black_box(room)[1] // recursion
}
fn main() {
    match tabique_guest::boot::args() {
        "null" => scribble(black_box(core::ptr::null_mut())), // null
        "stack" => _ = black_box(descend(0)),
        "panic" => _ = black_box([1, 2][black_box(5)]), // panic
        _ => unsafe { core::arch::asm!("b .") }, // loop
    }
    black_box(0);
}
"#;

const C: &str = r#"#include <tabique.h>
void scribble(volatile int *at) { *at = 7; } // store
int descend(int depth) { volatile char room[100]; room[0] = 1; return depth < 0 ? 0 : descend(depth + 1) + room[0]; } // recursion
int vast(void) { volatile char room[1 << 21]; room[0] = 1; return room[0]; } // vast
void tabique_on_exception(struct tabique_frame *frame)
{
    if (!strcmp(tabique_boot->args, "handler"))
        scribble((int *)8); // handler
    tabique_crash(frame);
}
int main(void)
{
    const char *mistake = tabique_boot->args;
    void (*volatile nothing)(void) = 0;
    if (!strcmp(mistake, "stack")) descend(0);
    if (!strcmp(mistake, "vast")) vast();
    if (!strcmp(mistake, "call")) nothing(); // call
    assert(strcmp(mistake, "assert")); // assert
    scribble(0); // null
    return 0;
}
"#;

/// No library, no vectors and no unwinding tables: only frame records.
const BARE: &str = r#"
__asm__(".global _start; _start: adrp x0, stack + 4096; mov sp, x0; b first");
_Alignas(4096) char stack[4096];
volatile double number = 1.5;
void second(void) { MISTAKE; } // mistake
void first(void) { second(); } // first
"#;

/// `file:line` of the line of `source` that ends with the comment `mark`.
fn place(file: &str, source: &str, mark: &str) -> String {
    let line = source.lines().position(|line| line.ends_with(&format!("// {mark}"))).unwrap();
    format!("{file}:{}\n", line + 1)
}

#[test]
fn a_rust_guests_mistakes_have_words_and_lines() {
    let project = Project::new("rusty", "rust");
    project.write("src/main.rs", RUST);
    let at = |function, mark| format!("rusty::{function} at {}", place("src/main.rs", RUST, mark));
    for kind in KINDS {
        let run = |mistake| project.run(&[mistake, "--kind", kind, "--release"]);
        let ran = run("null");
        ran.status(1).says("rusty crashed: a store to 0x0, which is not mapped (a null pointer)");
        ran.says(&at("scribble", "store")).says(&at("main", "null"));
        let ran = run("stack");
        ran.status(1).says("rusty crashed: stack overflow").says(&at("descend", "recursion"));
        assert!(ran.says("... the same call ").stdout.lines().count() < 20, "{ran}");
        run("panic").status(1).says("rusty gave up here").says(&at("main", "panic"));
    }
    let ran = project.run(&["loop", "--release", "--timeout", "3"]);
    ran.status(124).says("rusty was here").says(&at("main", "loop"));

    let mut run = project.command(&["null", "--gdb", "--release"]);
    let mut run = run.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(run.stdout.take().unwrap()).lines().map(Result::unwrap);
    let command = lines.find(|line| line.starts_with("gdb-multiarch ")).unwrap();
    let line = place("main.rs", RUST, "null");
    let script = format!("break {line}continue\nbreak rusty::scribble\ncontinue\nbacktrace\n");
    project.write("script", &script);
    let line = format!("exec timeout {TIMEOUT} {command} -nx -batch -x script");
    let gdb = Ran::of(project.program("sh").args(["-c", &line]));
    run.kill().and_then(|()| run.wait()).unwrap();
    gdb.status(0)
        .says("Breakpoint 1, rusty::main ()")
        .says("rusty::scribble (at=0x0) at src/main.rs");
}

#[test]
fn a_c_guests_mistakes_have_words_and_lines() {
    let project = Project::new("cee", "c");
    project.write("main.c", C);
    let at = |function, mark| format!(" in {function} at {}", place("main.c", C, mark));
    for (mistake, words, function, mark) in [
        ("null", "a store to 0x0, which is not mapped", "main", "null"),
        ("stack", "stack overflow", "descend", "recursion"),
        ("vast", "stack overflow", "vast", "vast"),
        ("call", "a jump to 0x0, which is not mapped (a null pointer)", "main", "call"),
        ("assert", "assertion failed: strcmp", "main", "assert"),
        ("handler", "a store to 0x8", "tabique_on_exception", "handler"),
    ] {
        for (kind, build) in KINDS.into_iter().zip([&[][..], &["--release"]]) {
            let ran = project.run(&[&[mistake, "--kind", kind], build].concat());
            ran.status(1).says(words).says(&at(function, mark));
        }
    }
}

fn build_bare(sandbox: &Sandbox, mistake: &str, address: &str) {
    const FLAGS: &str = "-g -O0 -ffreestanding -nostdlib -static -no-pie -fno-pie \
        -fno-omit-frame-pointer -mno-omit-leaf-frame-pointer -o bare.elf bare.c";
    sandbox.write("bare.c", BARE.replace("MISTAKE", mistake));
    let strip = "aarch64-linux-gnu-objcopy -R .eh_frame -R .debug_frame bare.elf";
    let line =
        format!("aarch64-linux-gnu-gcc {FLAGS} -Wl,-Ttext={address},--build-id=none && {strip}");
    Ran::of(sandbox.program("sh").args(["-c", &line])).status(0);
}

#[test]
fn a_guest_with_no_vectors_is_told_of_its_first_exception() {
    const PARAVIRTUAL: &str = "0xffffff8000100000";
    const VIRT: &str = "0x40080000";
    let sandbox = Sandbox::new();
    let first = format!(" in first at {}", place("bare.c", BARE, "first"));
    let second = format!(" in second at {}", place("bare.c", BARE, "mistake"));
    for (address, mistake, words) in [
        (PARAVIRTUAL, "*(volatile int *)0 = 1", "a store to 0x0, which is not mapped"),
        (PARAVIRTUAL, "number *= 3", "floating point is off"),
        (PARAVIRTUAL, "second()", "stack overflow"),
        (PARAVIRTUAL, "", "a return to 0x0"),
        (VIRT, "number *= 3", "floating point is off"),
        (VIRT, "*(volatile int *)0x0b000000 = 1", "there is no device at 0xb000000"),
        (VIRT, "__asm__(\"udf #0\")", "an undefined instruction"),
    ] {
        build_bare(&sandbox, mistake, address);
        let ran = sandbox.tabique(&["run", "bare.elf", "--release", "--timeout", TIMEOUT]);
        ran.status(1).says(&format!("bare crashed: {words}"));
        assert_eq!(ran.stdout.matches("  #0 ").count(), 1, "{ran}");
        if !mistake.is_empty() {
            ran.says(&second);
        }
        if !mistake.is_empty() && mistake != "second()" {
            ran.says(&first);
        }
    }
}

#[test]
fn damaged_symbols_cost_the_report_only_its_names() {
    let sandbox = Sandbox::new();
    build_bare(&sandbox, "*(volatile int *)0 = 1", "0xffffff8000100000");
    let mut file = std::fs::read(sandbox.path("bare.elf")).unwrap();
    let places = [".symtab", ".debug_info"].map(|name| {
        object::File::parse(&*file).unwrap().section_by_name(name).unwrap().file_range().unwrap()
    });
    for (start, size) in places {
        file[start as usize..][..size as usize].fill(0xff);
    }
    sandbox.write("bare.elf", file);
    let ran = sandbox.tabique(&["run", "bare.elf", "--release", "--timeout", TIMEOUT]);
    ran.status(1).says("bare crashed: a store to 0x0").says("  #1 0x").never_says("second");
}

#[test]
fn a_time_out_says_where_each_guest_was() {
    let sandbox = Sandbox::new();
    build_bare(&sandbox, "for (;;)", "0x40080000");
    let system =
        "[[guest]]\nname = 'bare'\nkind = 'unmodified'\nimage = 'bare.elf'\nmemory = '8M'\n"
            .to_owned()
            + &crate::support::guest("spinner", "trusted", "rogue", "spin")
            + &crate::support::guest("sleeper", "untrusted", "os", "shell")
            + &crate::support::guest("done", "untrusted", "hello", "");
    let ran = sandbox.run(&system, &["--release", "--timeout", "3"]);
    ran.status(124).says("bare was here").says(" in second at bare.c").never_says("done was here");
    ran.says("spinner was here").says("rogue::stuck::spin");
    ran.says("sleeper was here").says("os::shell::run");
}
