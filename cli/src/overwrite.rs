//! Checks, before a command does its work, that it can write its files and destroy nothing.

use std::path::{Path, PathBuf};

use crate::output::{self, Identity};
use crate::{Error, Result};

/// `--trace a.scn b.scn`, or a slip of completion, names such a file where another kind is meant.
const PRECIOUS: [&str; 4] = ["scn", "toml", "elf", "jsonl"];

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

impl Product {
    fn is_foreign(self, path: &Path) -> bool {
        let is_named = |kind| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(kind));
        path.is_file()
            && PRECIOUS.iter().any(|kind| is_named(kind) && !self.example.ends_with(kind))
    }
}
