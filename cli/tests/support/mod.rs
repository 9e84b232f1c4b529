//! Runs the `tabique` command as a user would. A test file says `mod support;`.

#![allow(dead_code, reason = "each test file uses its own part")]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// The processors that every build must boot on.
pub const CPUS: [&str; 4] = ["cortex-a53", "cortex-a57", "neoverse-n1", "max"];
/// In seconds: long enough for the busiest machine, so that only a hang meets it.
pub const TIMEOUT: &str = "300";

/// The root of the checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The path of a QEMU of release 7 or 10, for `--qemu`. `scripts/qemu` fetches it if it must.
pub fn qemu(release: u32) -> String {
    let mut script = Command::new(root().join("scripts/qemu"));
    Ran::of(script.arg(release.to_string())).status(0).stdout.trim_end().to_owned()
}

/// A temporary directory to run commands in.
pub struct Sandbox(tempfile::TempDir);

impl Default for Sandbox {
    fn default() -> Self {
        Self::new()
    }
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and the folders above it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `program`, ready to run here with no input.
    pub fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    /// `tabique ARGUMENTS`, ready to run here.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = self.program(env!("CARGO_BIN_EXE_tabique"));
        command.args(arguments);
        command
    }

    /// Runs `tabique ARGUMENTS` here.
    pub fn tabique(&self, arguments: &[&str]) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Boots the `system` file with this text, under [`TIMEOUT`] unless `options` has another.
    pub fn run(&self, system: &str, options: &[&str]) -> Ran {
        self.write("system.toml", system);
        let timeout =
            if options.contains(&"--timeout") { &[][..] } else { &["--timeout", TIMEOUT] };
        self.tabique(&[&["run", "system.toml"], timeout, options].concat())
    }
}

/// Runs `tabique ARGUMENTS` in an empty directory.
pub fn tabique(arguments: &[&str]) -> Ran {
    Sandbox::new().tabique(arguments)
}

/// [`Sandbox::run`] in an empty directory.
pub fn run(system: &str, options: &[&str]) -> Ran {
    Sandbox::new().run(system, options)
}

/// The table of a system file for a built-in guest. More keys may follow it.
pub fn guest(name: &str, kind: &str, builtin: &str, args: &str) -> String {
    format!(
        "[[guest]]\nname = {name:?}\nkind = {kind:?}\nimage = \"builtin:{builtin}\"\nargs = {args:?}\n"
    )
}

/// A command that has ended. A failed assertion shows all of it.
pub struct Ran {
    pub command: String,
    /// `None` if a signal killed it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    /// Runs `command` to its end. Its output must be UTF-8.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        Self {
            command: format!("{command:?}"),
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn status(&self, expected: i32) -> &Self {
        assert!(self.code == Some(expected), "expected status {expected}\n{self}");
        self
    }

    /// Asserts that standard output or standard error holds `text`.
    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(self.contains(text), "expected {text:?}\n{self}");
        self
    }

    #[track_caller]
    pub fn never_says(&self, text: &str) -> &Self {
        assert!(!self.contains(text), "did not expect {text:?}\n{self}");
        self
    }

    pub fn contains(&self, text: &str) -> bool {
        self.stdout.contains(text) || self.stderr.contains(text)
    }

    /// The lines that the guest `name` wrote.
    pub fn lines_of(&self, name: &str) -> Vec<&str> {
        let prefix = format!("[{name}] ");
        self.stdout.lines().filter_map(|line| line.strip_prefix(&prefix)).collect()
    }
}

impl std::fmt::Display for Ran {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { command, code, stdout, stderr } = self;
        write!(f, "{command}\nstatus {code:?}\n--- stdout\n{stdout}--- stderr\n{stderr}")
    }
}
