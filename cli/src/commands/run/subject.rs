//! What `tabique run` is given: a system file, one image, or a project.

use std::borrow::Cow;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use tabique_abi::{BootInfo, Kind};

use crate::project::{self, Built};
use crate::system::System;
use crate::text::{self, FileKind};
use crate::units::GIB;
use crate::{Error, Result, image, options};

#[derive(clap::Args)]
pub struct Subject {
    /// A system file, a project to build, or one guest's image or builtin:NAME [default: the demo]
    #[arg(value_name = "SYSTEM.toml|DIR|IMAGE")]
    path: Option<PathBuf>,
    /// The guest's `args`, for a project or an image
    #[arg(value_name = "ARGS")]
    words: Vec<String>,
    /// The guest's kind, for a project or an image [default: what suits the image]
    #[arg(long, ignore_case = true, value_parser = options::named(Kind::ALL, Kind::name))]
    kind: Option<Kind>,
    /// Run the project's tests; with ARGS, those whose names hold one of them
    #[arg(long, requires = "path")]
    test: bool,
}

impl Subject {
    pub fn path(&self) -> Option<&PathBuf> {
        self.path.as_ref()
    }

    /// Takes out `word`, which was an option's value. A file of that name stays.
    pub fn take_back(&mut self, word: &str) -> bool {
        if self.path.as_ref().is_some_and(|path| path.as_os_str() == word && !path.exists()) {
            self.path = (!self.words.is_empty()).then(|| self.words.remove(0).into());
            return true;
        }
        self.words.iter().position(|it| it == word).map(|at| self.words.remove(at)).is_some()
    }

    /// The systems to boot, in turn. Only a project's tests make more than one.
    pub fn load(&self) -> Result<Vec<System>> {
        let path = self.path.as_ref().map(text::expand_home);
        match &path {
            Some(folder) if folder.is_dir() => match project::build(folder, self.test)? {
                Built::System(file) => Ok(vec![self.adjust(System::load(Some(&file))?)?]),
                Built::Images(images) => images.iter().map(|image| self.alone(image)).collect(),
            },
            Some(path) if self.test => {
                Err(Error::input(format!("--test needs a project, and {} is none", path.display()))
                    .cure("give the folder that has its Cargo.toml"))
            }
            Some(path) if self.is_image(path) => Ok(vec![self.alone(path)?]),
            _ => {
                let explain = |error| match &path {
                    Some(path) => FileKind::System.explain(path, error),
                    None => error,
                };
                let system = System::load(path.as_deref()).map_err(explain)?;
                let option = self.kind.map(|_| "--kind").or(self.words.first().map(String::as_str));
                match option {
                    None => Ok(vec![system]),
                    Some(option) => Err(Error::input(format!(
                        "unexpected `{option}`: a system file gives each guest its kind and args"
                    ))
                    .cure("change the file, or name one image or project to run")),
                }
            }
        }
    }

    fn is_image(&self, path: &Path) -> bool {
        /// A raw binary has no mark of its own.
        const RAW: [&str; 5] = ["bin", "img", "fd", "rom", "elf"];
        let is_named = |kinds: &[&str]| {
            path.extension()
                .is_some_and(|it| kinds.iter().any(|kind| it.eq_ignore_ascii_case(kind)))
        };
        match FileKind::of(path) {
            Some(kind) => kind == FileKind::Image,
            None => {
                builtin(path).is_some()
                    || is_named(&RAW)
                    || self.kind.is_some() && !is_named(&["toml"])
            }
        }
    }

    /// The system of `image` alone.
    fn alone(&self, path: &Path) -> Result<System> {
        let shown =
            path.to_str().ok_or_else(|| Error::file("read", path, "its name is not UTF-8"))?;
        let is_for_virt = || {
            path.is_file() && text::read_bytes(path, GIB).is_ok_and(|it| image::is_for_virt(&it))
        };
        let suited = || if is_for_virt() { Kind::Unmodified } else { Kind::Untrusted };
        let stem = path.file_stem().map(OsString::from).unwrap_or_default();
        let stem = stem.to_string_lossy();
        let keys = [
            ("name", project::name_from(builtin(path).unwrap_or(without_hash(&stem)))),
            ("kind", self.kind.unwrap_or_else(suited).name().into()),
            ("image", shown.into()),
            ("args", self.words.join(" ")),
        ];
        let lines = keys.map(|(key, value)| format!("{key} = {}\n", toml::Value::String(value)));
        // The user has never seen these lines, so an error does not point into them.
        System::parse(shown, &format!("[[guest]]\n{}", lines.concat()), Path::new(""))
            .map_err(|error| Error { place: None, ..error })
    }

    /// Gives the command line's kind and args to the guests that a project has built.
    fn adjust(&self, mut system: System) -> Result<System> {
        let args = self.words.join(" ");
        if args.len() > BootInfo::MAX_ARGS {
            return Err(Error::input(format!("the guest's args have {} bytes", args.len()))
                .cure(format!("shorten them to {}", BootInfo::MAX_ARGS)));
        }
        let mut own = (system.guests.iter_mut())
            .filter(|guest| matches!(guest.file, Cow::Owned(_)) && guest.kind != Kind::Unmodified)
            .peekable();
        let is_asked = self.kind.is_some() || !self.words.is_empty();
        if self.kind == Some(Kind::Unmodified) || is_asked && own.peek().is_none() {
            return Err(Error::input(
                "the command line can change only a project's trusted and untrusted guests",
            )
            .cure(format!("say what you want in {}", system.source)));
        }
        for guest in own {
            guest.kind = self.kind.unwrap_or(guest.kind);
            if !self.words.is_empty() {
                guest.args.clone_from(&args);
            }
        }
        Ok(system)
    }
}

fn builtin(path: &Path) -> Option<&str> {
    path.to_str()?.strip_prefix("builtin:").filter(|_| !path.exists())
}

/// Cargo ends the name of a test's image with 16 hexadecimal digits.
fn without_hash(stem: &str) -> &str {
    let is_hash = |part: &str| part.len() == 16 && part.bytes().all(|it| it.is_ascii_hexdigit());
    stem.rsplit_once('-').filter(|(_, end)| is_hash(end)).map_or(stem, |(name, _)| name)
}
