//! Checks, before a command does its work, that it can write its files and destroy nothing.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};

use crate::output::{self, Identity};
use crate::{Error, Result, text};

/// `--trace a.scn b.scn`, or a slip of completion, names such a file where another kind is meant.
const PRECIOUS: &[&str] = &["scn", "toml", "elf", "jsonl", "rs", "c", "h", "s", "ld", "md", "img"];

/// A kind of file that a command writes.
#[derive(Clone, Copy)]
pub struct Product {
    noun: &'static str,
    /// A typical name, whose extension marks the kind.
    example: &'static str,
}

pub const TRACE: Product = Product { noun: "trace", example: "trace.jsonl" };
pub const RESULTS: Product = Product { noun: "results", example: "results.xml" };
pub const PAGE: Product = Product { noun: "page", example: "page.html" };
pub const SCENARIO: Product = Product { noun: "scenario", example: "lines.scn" };

/// Checks those `outputs` that the user has named, against the `inputs` and one another.
pub fn check(outputs: &[(Product, Option<&Path>)], inputs: &[PathBuf]) -> Result<()> {
    let mut taken: Vec<_> =
        inputs.iter().map(|path| (Identity::of(path), "an input".to_owned())).collect();
    for &(product, path) in outputs {
        let Some(path) = path else { continue };
        let Product { noun, example } = product;
        let refuse = |problem: String| {
            Err(Error::input(format!("the {noun} {problem}"))
                .cure(format!("give the {noun} another name, such as {example}")))
        };
        if path == Path::new("-") {
            return refuse("needs a file, and `-` is none".into());
        }
        let identity = Identity::of(path);
        let clash = taken.iter().find(|(other, _)| identity.is_some() && *other == identity);
        let role = clash.map(|(_, role)| role.as_str());
        if let Some(role) = role.or(product.is_foreign(path).then_some("another kind of file")) {
            return refuse(format!("would overwrite {}, which is {role}", path.display()));
        }
        output::check_writable(path).map_err(|error| Error::file("write", path, error))?;
        taken.push((identity, format!("the {noun}")));
    }
    Ok(())
}

/// Whether the file at `path` holds `text`, and nothing else.
pub fn holds(path: &Path, text: &str) -> bool {
    path.is_file() && beginning(path, text.len() + 1).is_some_and(|old| old == text.as_bytes())
}

/// Whether to write `text` at `path` would lose something. To go on from what is there does not.
pub fn would_lose(path: &Path, text: &str) -> bool {
    Identity::of(path) != Identity::of(Path::new("/dev/stdout"))
        && path.is_file()
        && !beginning(path, text.len() + 1).is_some_and(|old| text.as_bytes().starts_with(&old))
}

/// The first of `lines-2.scn`, `lines-3.scn` and so on where `text` loses nothing, for `lines.scn`.
pub fn beside(path: &Path, text: &str) -> PathBuf {
    let numbered = |number: u64| {
        let mut name = path.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number}"));
        path.extension().inspect(|extension| name.extend([".".as_ref(), *extension]));
        path.with_file_name(name)
    };
    let is_free = |path: &PathBuf| path.symlink_metadata().is_err() || holds(path, text);
    (2..).map(numbered).find(is_free).expect("a folder has only so many files")
}

fn beginning(path: &Path, length: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path).ok()?.take(length as u64).read_to_end(&mut bytes).ok().map(|_| bytes)
}

impl Product {
    fn is_foreign(self, path: &Path) -> bool {
        let is_named = |kind| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(kind));
        path.is_file()
            && PRECIOUS
                .iter()
                .any(|kind| is_named(kind) && !self.example.ends_with(&format!(".{kind}")))
    }
}

/// A parser for a file's name. No shell expands the `~` of `--junit=~/results.xml`.
pub fn path() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(|path| text::expand_home(&path))
}
