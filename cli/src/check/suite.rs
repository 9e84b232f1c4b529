//! Which scenarios run: the built-in ones, or those that the user names.

use std::fs;
use std::path::{Path, PathBuf};

use tabique_abi::Kind;

use crate::scenario::Scenario;
use crate::scenario::parse::{parse, read};
use crate::{Error, Result};

macro_rules! embed {
    ($($name:literal,)+) => {
        &[$((
            concat!("conformance/", $name, ".scn"),
            include_str!(concat!("../../../conformance/", $name, ".scn")),
        )),+]
    };
}

/// The path and the text of each file in `conformance/`.
pub const FILES: &[(&str, &str)] = embed![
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
];

/// A scenario, and what the results call it.
pub struct Case {
    pub title: String,
    pub scenario: Scenario,
}

/// Each built-in file as it is written, and again with every guest of the other kind.
pub fn built_in() -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for &(file, text) in FILES {
        let mut scenario = parse(file, text)?;
        cases.push(Case { title: file.into(), scenario: scenario.clone() });
        for guest in &mut scenario.guests {
            guest.kind = if guest.kind == Kind::Trusted { Kind::Untrusted } else { Kind::Trusted };
        }
        cases.push(Case { title: format!("{file}, kinds swapped"), scenario });
    }
    Ok(cases)
}

/// The files among `paths`, and the `.scn` files in and below the directories.
pub fn files(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        let before = files.len();
        if path.is_dir() {
            search(path, &mut files)?;
        } else {
            files.push(path.clone());
        }
        if files.len() == before {
            return Err(Error::input(format!("there is no scenario in {}", path.display()))
                .cure("a scenario's name ends in .scn"));
        }
    }
    Ok(files)
}

/// The scenario in each of `files`.
pub fn named(files: &[PathBuf]) -> Result<Vec<Case>> {
    let case = |scenario: Scenario| Case { title: scenario.file.clone(), scenario };
    files.iter().map(|file| read(file).map(case)).collect()
}

fn is_scenario(path: &Path) -> bool {
    path.extension().is_some_and(|it| it.eq_ignore_ascii_case("scn"))
}

/// Passes over hidden names, which editors leave about, and links to directories, which can loop.
fn search(directory: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    let entries = fs::read_dir(directory).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut entries = entries.map_err(|error| Error::file("read", directory, error))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        if entry.file_type().is_ok_and(|it| it.is_dir()) {
            search(&entry.path(), files)?;
        } else if is_scenario(&entry.path()) {
            files.push(entry.path());
        }
    }
    Ok(())
}
