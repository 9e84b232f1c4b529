//! Writes the guests and the lines so far as a scenario, and loses nothing that a file held.

use std::path::{Path, PathBuf};

use super::input::Input;
use crate::output::{self, escape};
use crate::scenario::Scenario;
use crate::{Error, Result, overwrite, text};

#[derive(Default)]
pub struct Saver {
    /// What this session has written. A file that still holds one of them is its own to replace.
    written: Vec<String>,
}

impl Saver {
    /// Saves at `path`. If that holds something else, it takes the user's consent.
    pub fn save(&mut self, scenario: &Scenario, path: &Path, input: &mut Input) -> Result<()> {
        if !self.may_write(scenario, path, input)? {
            return Err(kept(path).cure("choose another name, or replace it with `save! FILE`"));
        }
        self.replace(scenario, path)
    }

    /// The same for a session that is over: without consent, its lines go beside that file.
    pub fn save_somewhere(
        &mut self,
        scenario: &Scenario,
        path: &Path,
        input: &mut Input,
    ) -> Result<()> {
        if self.may_write(scenario, path, input)? {
            return self.replace(scenario, path);
        }
        let other = overwrite::beside(path, &scenario.to_string());
        self.replace(scenario, &other)?;
        Err(kept(path).cure(format!("the session is in {}", other.display())))
    }

    /// Saves at `path`, over any scenario that is there.
    pub fn replace(&mut self, scenario: &Scenario, path: &Path) -> Result<()> {
        overwrite::check(&[(overwrite::SCENARIO, Some(path))], &[])?;
        let text = scenario.to_string();
        output::write_file(path, text.as_bytes())?;
        self.written.push(text);
        outln!("saved {} (lines: {})", escape(path.display().to_string()), scenario.lines.len());
        Ok(())
    }

    fn may_write(&self, scenario: &Scenario, path: &Path, input: &mut Input) -> Result<bool> {
        overwrite::check(&[(overwrite::SCENARIO, Some(path))], &[])?;
        let question = format!("{} holds something else. Replace it?", path.display());
        Ok(!overwrite::would_lose(path, &scenario.to_string())
            || self.written.iter().any(|text| overwrite::holds(path, text))
            || input.confirm(&escape(question)))
    }
}

fn kept(path: &Path) -> Error {
    Error::input(format!("{} exists and holds something else, so it is kept", path.display()))
}

/// The rest of a `save` line, as someone who is used to a system's shell would type it.
pub fn file_name(rest: &str) -> PathBuf {
    let rest = rest.trim();
    let quoted = ['"', '\''].into_iter().find_map(|it| rest.strip_prefix(it)?.split_once(it));
    let name = match quoted {
        Some((name, _)) => name.to_owned(),
        None => rest.split(" #").next().unwrap_or(rest).trim_end().replace("\\ ", " "),
    };
    text::expand_home(&name)
}
