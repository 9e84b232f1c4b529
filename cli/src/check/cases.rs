//! The scenarios that the user names: files, folders of them, and built-in ones.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::suite;
use crate::scenario::Scenario;
use crate::scenario::parse::{parse, read};
use crate::{Error, Result, text};

/// A scenario, or why its file cannot be read; and what the results call it.
pub struct Case {
    pub title: String,
    pub scenario: Result<Scenario>,
}

/// Where a scenario comes from.
pub enum Source {
    File(PathBuf),
    BuiltIn(suite::File),
    /// What a search met, and could not look into.
    Unreadable(PathBuf, Error),
}

impl Source {
    pub fn path(&self) -> Option<PathBuf> {
        match self {
            Self::File(path) | Self::Unreadable(path, _) => Some(path.clone()),
            Self::BuiltIn(_) => None,
        }
    }

    pub fn read(self) -> Case {
        match self {
            Self::File(path) => Case { title: path.display().to_string(), scenario: read(&path) },
            Self::BuiltIn((file, text)) => Case { title: file.into(), scenario: parse(file, text) },
            Self::Unreadable(path, error) => {
                Case { title: path.display().to_string(), scenario: Err(error) }
            }
        }
    }
}

/// What `names` stand for. A name that stands for nothing is the user's slip, and ends the command.
pub fn sources(names: &[PathBuf]) -> Result<Vec<Source>> {
    let mut sources = Vec::new();
    for path in names {
        let path = &text::expand_home(path);
        let (before, name) = (sources.len(), path.to_string_lossy());
        match path.symlink_metadata() {
            Ok(_) if path.is_dir() => search(path, &mut sources),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                sources.push(Source::BuiltIn(built_in(&name, Error::file("read", path, error))?));
            }
            _ => sources.push(Source::File(path.clone())),
        }
        if sources.len() == before {
            return Err(Error::input(format!("there is no scenario in {name}"))
                .cure("a scenario's name ends in .scn"));
        }
    }
    Ok(sources)
}

/// The built-in scenario that is meant by `name`, for which no file exists.
///
/// A student's `tour.scn` that is `missing` must not pass as ours, so only what the results
/// themselves print is taken without the prefix.
fn built_in(name: &str, missing: Error) -> Result<suite::File> {
    if let Some(name) = name.strip_prefix(suite::PREFIX) {
        return suite::find(name);
    }
    match suite::find(name) {
        Ok(file) if name == file.0 || file.0 == format!("conformance/{name}.scn") => Ok(file),
        Ok(_) => Err(missing.cure(format!("the built-in scenario is {}{name}", suite::PREFIX))),
        Err(_) => Err(missing),
    }
}

fn is_scenario(path: &Path) -> bool {
    path.extension().is_some_and(|it| it.eq_ignore_ascii_case("scn"))
}

/// Passes over hidden names, which editors leave about, and links to directories, which can loop.
fn search(directory: &Path, sources: &mut Vec<Source>) {
    let unreadable = |path: &Path, cause: &dyn std::fmt::Display| {
        Source::Unreadable(path.into(), Error::file("read", path, cause))
    };
    let entries = fs::read_dir(directory).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
    let mut entries = match entries {
        Ok(entries) => entries,
        Err(error) => return sources.push(unreadable(directory, &error)),
    };
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        if entry.file_type().is_ok_and(|it| it.is_dir()) {
            search(&path, sources);
        } else if is_scenario(&path) && path.metadata().is_ok_and(|it| !it.is_file()) {
            // A pipe that nobody writes to would hold up all the others.
            sources.push(unreadable(&path, &"it is not a regular file"));
        } else if is_scenario(&path) {
            sources.push(Source::File(path));
        }
    }
}
