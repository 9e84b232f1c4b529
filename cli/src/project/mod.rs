//! A guest's project: a folder of sources, with its own copy of the guest library.

mod build;
mod files;

use std::fs;
use std::path::Path;

use tabique_abi::BootInfo;

pub use self::build::{Built, build};
use crate::{Error, Result};

/// The system file that `tabique run DIR` boots, if the project has one.
pub const SYSTEM_FILE: &str = "system.toml";
/// What a project in C builds.
const C_IMAGE: &str = "guest.elf";
const RUST_TARGET: &str = "aarch64-unknown-none-softfloat";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Language {
    Rust,
    C,
}

/// Writes a project in `folder`, which is made if it must be. No file is ever replaced.
pub fn create(folder: &Path, language: Language) -> Result<()> {
    let failed = |path: &Path, error| Error::file("write", path, error);
    let whole = std::path::absolute(folder).map_err(|error| failed(folder, error))?;
    let whole = whole.canonicalize().unwrap_or(whole);
    let name = name_from(&whole.file_name().unwrap_or_default().to_string_lossy());

    // A fresh clone of an empty repository is as good as an empty folder.
    let is_in_use = match fs::read_dir(folder) {
        Ok(mut entries) => entries.any(|entry| entry.is_ok_and(|it| it.file_name() != ".git")),
        Err(_) => folder.exists(),
    };
    if is_in_use {
        return Err(Error::input(format!(
            "{} exists, and is not an empty folder",
            folder.display()
        ))
        .cure("name a new folder, or an empty one"));
    }
    for (path, bytes) in files::of(language, &name) {
        let path = folder.join(path);
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent).map_err(|error| failed(parent, error))?;
        fs::File::create_new(&path)
            .and_then(|mut file| std::io::Write::write_all(&mut file, &bytes))
            .map_err(|error| failed(&path, error))?;
    }
    Ok(())
}

/// The nearest thing to `text` that can name both a guest and a crate.
pub fn name_from(text: &str) -> String {
    /// Names that Tabique or Cargo keeps, or that the guest library and its own crates have.
    const TAKEN: &str = "tabique hypervisor hyper build deps examples incremental core alloc std \
        tabique_guest tabique_abi spin aarch64_cpu tock_registers buddy_system_allocator";
    const PREFIX: &str = "my-";
    let plain = |it: char| if it.is_ascii_alphanumeric() || it == '_' { it } else { '-' };
    let name: String = text.chars().map(plain).take(BootInfo::MAX_NAME - PREFIX.len()).collect();
    let name = name.trim_matches(['-', '_']);
    let is_taken = TAKEN.split(' ').any(|it| it.eq_ignore_ascii_case(&name.replace('-', "_")));
    match name.chars().next() {
        None => "guest".into(),
        Some(first) if first.is_ascii_digit() || is_taken => format!("{PREFIX}{name}"),
        Some(_) => name.into(),
    }
}
