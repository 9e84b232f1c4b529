//! Guests built byte by byte, and a stand-in for QEMU.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::{env, fs};

use tabique_abi::layout::{IMAGE, kernel_va};
use tabique_abi::stream::{self, Record};

use crate::support::{Ran, Sandbox};

/// The lowest address of an image.
pub const BASE: u64 = kernel_va(IMAGE).0;

/// Links `source` into NAME.elf with the GNU tools, and gives a system file's table for it.
pub fn assemble(sandbox: &Sandbox, name: &str, source: &str, link: &[&str]) -> String {
    const MACROS: &str = r"
        .macro call number
            movz w0, #\number
            movk w0, #0xc600, lsl #16
            hvc #0
        .endm
        .macro say text
            adr x1, 8f
            mov x2, #(9f - 8f)
            call 8
            b 7f
        8:  .ascii QUOTE\textQUOTE
        9:  .balign 4
        7:
        .endm
        .macro exit status
            mov x1, #\status
            call 7
        .endm
        .global _start
        _start:";
    let file = format!("{name}.s");
    sandbox.write(&file, format!("{}\n{source}\n", MACROS.replace("QUOTE", "\"")));
    let at_base = format!("-Wl,-Ttext={BASE:#x}");
    let mut gcc = sandbox.program("aarch64-linux-gnu-gcc");
    gcc.args(["-nostdlib", "-o", &format!("{name}.elf"), &file]);
    let usual = ["-static", "-no-pie", &at_base];
    Ran::of(gcc.args(if link.is_empty() { &usual } else { link })).status(0);
    format!("[[guest]]\nname = '{name}'\nimage = '{name}.elf'\n")
}

/// `tabique ARGUMENTS`, whose QEMU writes `stream` and then runs the shell commands `then`.
pub fn with_fake_qemu(sandbox: &Sandbox, stream: &[u8], then: &str, arguments: &[&str]) -> Command {
    sandbox.write("script", format!("#!/bin/sh\nprintf '{}'\n{then}\n", octal(stream)));
    // A file that this process wrote may be open in another test's child, and then cannot be run.
    Ran::of(sandbox.program("cp").args(["script", "qemu-system-aarch64"])).status(0);
    fs::set_permissions(sandbox.path("qemu-system-aarch64"), PermissionsExt::from_mode(0o755))
        .unwrap();
    let mut command = sandbox.command(arguments);
    command.env("PATH", format!("{}:{}", sandbox.path("").display(), env::var("PATH").unwrap()));
    command
}

pub fn frames(records: &[Record]) -> Vec<u8> {
    records.iter().flat_map(stream::frame).collect()
}

/// `bytes` as `printf` and the assembler take them.
pub fn octal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("\\{byte:03o}")).collect()
}
