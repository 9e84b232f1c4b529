//! A temporary folder, and the tools that run in it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, io};

use crate::units::MIB;
use crate::{Error, Result, text};

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Result<Self> {
        let failed = |error| Error::file("make a folder in", &env::temp_dir(), error);
        tempfile::tempdir().map(Self).map_err(failed)
    }

    pub fn folder(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Result<Vec<u8>> {
        text::read_bytes(&self.path(name), 64 * MIB)
    }

    /// Runs `program` here, and gives its standard output.
    pub fn run(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> Result<Vec<u8>> {
        let mut command = Command::new(&program);
        let program = program.as_ref().display();
        let ran = command.args(arguments).current_dir(self.0.path()).stdin(Stdio::null()).output();
        let ran = ran.map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::input(format!(
                "--xen needs {program}, which is not installed, or not on PATH"
            )),
            _ => Error::input(format!("cannot start {program}: {error}")),
        })?;
        if !ran.status.success() {
            let complaint = String::from_utf8_lossy(&ran.stderr);
            return Err(Error::input(format!("{program} failed ({}):\n{complaint}", ran.status)));
        }
        Ok(ran.stdout)
    }
}
