//! The host's side of a run: system files, images, the console, QEMU's life, and the tools round it.

#[path = "../support/mod.rs"]
mod support;

mod command_line;
mod console;
mod debugger;
mod elf;
mod export;
mod fixtures;
mod lifetime;
mod overwrite;
mod package;
mod run;
mod symbols;
mod system_file;
mod text;
mod trace;
