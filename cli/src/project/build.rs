//! Builds a project with Cargo or with make. What they say goes to standard error.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{C_IMAGE, RUST_TARGET, SYSTEM_FILE};
use crate::units::MIB;
use crate::{Error, Result, text};

/// `cargo`, with a toolchain that can build for the bare-metal target.
const BARE_CARGO: &str = include_str!("../../../scripts/bare-cargo");

/// What to boot.
pub enum Built {
    System(PathBuf),
    /// Each in a machine of its own.
    Images(Vec<PathBuf>),
}

/// Builds the project in `folder`; or its `tests`.
pub fn build(folder: &Path, tests: bool) -> Result<Built> {
    let system = Some(folder.join(SYSTEM_FILE)).filter(|path| !tests && path.is_file());
    let images = if folder.join("Cargo.toml").is_file() {
        // The system file names an image, so the build has to be the one that makes it.
        let named = system.as_deref().map(|path| text::read(path, 4 * MIB)).transpose()?;
        let is_release = named.is_some_and(|it| it.contains(&format!("{RUST_TARGET}/release/")));
        cargo(folder, tests, is_release)?
    } else if tests {
        return Err(Error::input(format!("{} has no Cargo.toml", folder.display()))
            .cure("only a project in Rust has tests; leave out --test"));
    } else if ["Makefile", "makefile", "GNUmakefile"].iter().any(|it| folder.join(it).is_file()) {
        make(folder)?
    } else if system.is_none() {
        return Err(no_project(folder));
    } else {
        Vec::new()
    };
    match (system, images.len()) {
        (Some(system), _) => Ok(Built::System(system)),
        (None, 1) => Ok(Built::Images(images)),
        (None, 1..) if tests => Ok(Built::Images(images)),
        (None, count) => Err(Error::input(format!("the build made {count} guests, not one"))
            .cure(format!("name what to boot in {}", folder.join(SYSTEM_FILE).display()))),
    }
}

fn no_project(folder: &Path) -> Error {
    let is_scenario = |entry: io::Result<std::fs::DirEntry>| {
        entry.is_ok_and(|entry| entry.path().extension().is_some_and(|it| it == "scn"))
    };
    let typed = crate::output::shell_quote(&folder.display().to_string());
    Error::input(format!(
        "{} is a folder with no Cargo.toml, Makefile or {SYSTEM_FILE}",
        folder.display()
    ))
    .cure(if folder.read_dir().is_ok_and(|mut entries| entries.any(is_scenario)) {
        format!("run its scenarios with `tabique check {typed}`")
    } else {
        "`tabique new DIR` writes a project".into()
    })
}

fn cargo(folder: &Path, tests: bool, is_release: bool) -> Result<Vec<PathBuf>> {
    let mut cargo = Command::new("bash");
    cargo.args(["-c", BARE_CARGO, "bare-cargo", "build", if tests { "--tests" } else { "--bins" }]);
    cargo.args(is_release.then_some("--release"));
    cargo.args(["--target-dir", "target", "--message-format", "json-render-diagnostics"]);
    let messages = run(cargo.stdout(Stdio::piped()), folder)?;
    let executable = |line: &str| {
        let message: serde_json::Value = serde_json::from_str(line).ok()?;
        let is_wanted = message["profile"]["test"] == tests;
        message["executable"].as_str().filter(|_| is_wanted).map(PathBuf::from)
    };
    let mut images: Vec<PathBuf> = messages.lines().filter_map(executable).collect();
    images.sort();
    Ok(images)
}

fn make(folder: &Path) -> Result<Vec<PathBuf>> {
    const COMPILER: &str = "aarch64-linux-gnu-gcc";
    let is_installed = |program| Command::new(program).arg("--version").output().is_ok();
    run(Command::new("make").arg("--silent").stdout(io::stderr()), folder).map_err(|error| {
        if is_installed("make") && is_installed(COMPILER) {
            return error;
        }
        error.cure(format!(
            "it needs make and {COMPILER}: `sudo apt-get install make gcc-aarch64-linux-gnu`"
        ))
    })?;
    Ok(Some(folder.join(C_IMAGE)).into_iter().filter(|image| image.is_file()).collect())
}

/// Gives what `command` wrote to a piped standard output. Standard input is kept for the guest.
fn run(command: &mut Command, folder: &Path) -> Result<String> {
    let program = command.get_program().display().to_string();
    let output = command.current_dir(folder).stdin(Stdio::null()).stderr(Stdio::inherit()).output();
    let output =
        output.map_err(|error| Error::input(format!("cannot start {program}: {error}")))?;
    if !output.status.success() {
        return Err(Error::input(format!("the build of {} failed", folder.display())));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
