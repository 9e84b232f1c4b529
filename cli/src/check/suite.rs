//! The built-in scenarios, by name and as a suite.

use std::fs;
use std::path::Path;

use tabique_abi::Kind;

use super::cases::Case;
use crate::output::{self, escape};
use crate::scenario::parse::parse;
use crate::{Error, Result};

/// What marks a built-in scenario's name, as it does a built-in guest's.
pub const PREFIX: &str = "builtin:";

macro_rules! embed {
    ($($name:literal,)+) => {
        &[$((
            concat!("conformance/", $name, ".scn"),
            include_str!(concat!("../../../conformance/", $name, ".scn")),
        )),+]
    };
}

/// A file's path in the checkout, and its text.
pub type File = (&'static str, &'static str);

/// Each file in `conformance/`.
pub const FILES: &[File] = embed![
    "01-tour",
    "02-pin",
    "03-unpin",
    "04-new-and-del",
    "05-lswitch",
    "06-reserved",
    "07-mapped-tables",
    "08-synonyms",
    "09-homonyms",
    "10-stale-translation",
    "11-stale-table",
    "12-private-pages",
    "13-page-reuse",
    "14-use-after-unpin",
    "15-type-change",
    "16-quota",
    "17-boot-area",
    "18-bad-arguments",
    "19-error-order",
    "20-hyper",
    "21-hyper-limits",
    "22-hyper-tables",
    "23-second-table",
    "24-many-guests",
    "25-many-tables",
    "26-moves",
    "27-mixed-policies",
];

/// Each file as it is written, and again with every guest of the other kind. With `cpus`, the
/// files that name more processors make do with those.
pub fn built_in(cpus: Option<u8>) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for &(file, text) in FILES {
        let mut scenario = parse(file, text)?;
        cpus.inspect(|cpus| scenario.fold(*cpus));
        cases.push(Case { title: file.into(), scenario: Ok(scenario.clone()) });
        for guest in &mut scenario.guests {
            guest.kind = if guest.kind == Kind::Trusted { Kind::Untrusted } else { Kind::Trusted };
        }
        cases.push(Case { title: format!("{file}, kinds swapped"), scenario: Ok(scenario) });
    }
    Ok(cases)
}

/// `01-tour`, of `conformance/01-tour.scn`.
fn stem(path: &str) -> &str {
    let name = path.strip_prefix("conformance/").unwrap_or(path);
    name.strip_suffix(".scn").unwrap_or(name)
}

/// The file that `name` stands for: `01-tour`, `01`, `tour`, or its path in the checkout.
pub fn find(name: &str) -> Result<File> {
    let name = name.to_lowercase();
    let wanted = stem(&name);
    let fits = |(path, _): &File| {
        let (number, words) = stem(path).split_once('-').unwrap_or_default();
        [stem(path), number, number.trim_start_matches('0'), words].contains(&wanted)
    };
    FILES.iter().copied().find(fits).ok_or_else(|| {
        let words = FILES.iter().filter_map(|(path, _)| Some(stem(path).split_once('-')?.1));
        let error = Error::input(format!("there is no built-in scenario `{name}`"));
        match crate::error::did_you_mean(wanted, FILES.iter().map(|it| stem(it.0)).chain(words)) {
            Some(near) => error.cure(format!("did you mean `{PREFIX}{near}`?")),
            None => error.cure("`tabique check --list` names them"),
        }
    })
}

/// Prints each file's name, and the first line of its opening comment.
pub fn list() {
    let width = FILES.iter().map(|(path, _)| stem(path).len()).max().unwrap_or(0);
    for (path, text) in FILES {
        let about = text.lines().next().unwrap_or_default().trim_start_matches("# ");
        outln!("{PREFIX}{:width$}  {about}", stem(path));
    }
}

/// Writes `files` into `folder`, or to standard output if that is `-`. It replaces nothing.
pub fn export(files: &[File], folder: &Path) -> Result<()> {
    if folder == Path::new("-") {
        files.iter().for_each(|(_, text)| output::print(text.as_bytes()));
        return Ok(());
    }
    let place = |path| folder.join(format!("{}.scn", stem(path)));
    let differs = |(path, text): &&File| {
        place(path).symlink_metadata().is_ok() && !crate::overwrite::holds(&place(path), text)
    };
    if let Some((path, _)) = files.iter().find(differs) {
        let path = place(path);
        return Err(Error::input(format!(
            "{} exists, and is not the built-in one",
            path.display()
        ))
        .cure("move it away, or name another folder; nothing was written"));
    }
    fs::create_dir_all(folder).map_err(|error| Error::file("create", folder, error))?;
    for (path, text) in files {
        output::write_file(&place(path), text.as_bytes())?;
        outln!("wrote {}", escape(place(path).display().to_string()));
    }
    Ok(())
}
