//! Recognises a file that was given to the wrong command, and names the right one.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use tabique_abi::bundle;

use crate::Error;
use crate::output::shell_quote;

/// A kind of file that Tabique reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    System,
    Scenario,
    Trace,
    /// An ELF file, an arm64 `Image`, or a compressed one.
    Image,
    /// A folder with a `Cargo.toml` or a `Makefile`, or a source file in one.
    Project,
    Bundle,
    Page,
}

impl FileKind {
    /// What `path` is, by its first bytes. A pipe or a device is not read, and is of no kind.
    pub fn of(path: &Path) -> Option<Self> {
        const ENOUGH: u64 = 64 << 10;
        if project_of(path).is_some() {
            return Some(Self::Project);
        }
        let mut start = Vec::new();
        let file = path.is_file().then(|| File::open(path).ok())??;
        file.take(ENOUGH).read_to_end(&mut start).ok()?;
        Self::of_bytes(&start)
    }

    fn of_bytes(start: &[u8]) -> Option<Self> {
        if start.starts_with(bundle::MAGIC) {
            return Some(Self::Bundle);
        }
        if start.starts_with(b"\x7fELF")
            || start.starts_with(b"\x1f\x8b")
            || start.get(56..60) == Some(b"ARM\x64")
        {
            return Some(Self::Image);
        }
        let text = super::decode("", start).ok()?;
        let mut lines =
            text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        let first = lines.clone().next()?;
        if first.starts_with('{') && first.contains("tabique-trace") {
            return Some(Self::Trace);
        }
        if first.to_lowercase().starts_with("<!doctype html") {
            return Some(Self::Page);
        }
        lines.find_map(|line| match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["guest", _, "trusted" | "untrusted", ..] => Some(Self::Scenario),
            _ => line.replace(' ', "").starts_with("[[guest]]").then_some(Self::System),
        })
    }

    /// The error to give when `path` could not be read as this kind: `error`, unless the file is
    /// plainly of another kind.
    pub fn explain(self, path: &Path, error: Error) -> Error {
        match Self::of(path).filter(|found| *found != self) {
            Some(found) => {
                Error::input(format!("{} is {}, not {}", path.display(), found.noun(), self.noun()))
                    .cure(found.advice(path))
            }
            None => error,
        }
    }

    fn noun(self) -> &'static str {
        match self {
            Self::System => "a system file",
            Self::Scenario => "a scenario",
            Self::Trace => "a trace",
            Self::Image => "a guest's image",
            Self::Project => "a guest's source",
            Self::Bundle => "a bundle",
            Self::Page => "a web page",
        }
    }

    fn advice(self, path: &Path) -> String {
        let typed = shell_quote(&project_of(path).unwrap_or(path).display().to_string());
        match self {
            Self::System | Self::Image => format!("boot it with `tabique run {typed}`"),
            Self::Project => format!("build and boot it with `tabique run {typed}`"),
            Self::Scenario => format!("run it with `tabique check {typed}`"),
            Self::Trace => format!("draw it with `tabique view {typed}`"),
            Self::Bundle => "boot it with the QEMU command that `tabique export` printed".into(),
            Self::Page => "open it in a browser".into(),
        }
    }
}

/// The folder of the project that `path` is, or is a source file of.
fn project_of(path: &Path) -> Option<&Path> {
    const BUILD_FILES: [&str; 2] = ["Cargo.toml", "Makefile"];
    let is_source = path.is_file()
        && (path.extension().is_some_and(|it| it == "rs" || it == "c")
            || BUILD_FILES.iter().any(|name| path.ends_with(name)));
    let folders = path.ancestors().take(if is_source { 3 } else { 1 });
    folders
        .map(|folder| if folder.as_os_str().is_empty() { Path::new(".") } else { folder })
        .find(|folder| BUILD_FILES.iter().any(|name| folder.join(name).is_file()))
}
