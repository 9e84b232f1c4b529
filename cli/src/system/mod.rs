//! System files, as `docs/system-file.md` describes them. All is checked before anything boots.

mod extras;
mod files;
mod guest;
mod table;

use std::path::{Path, PathBuf};
use std::time::Duration;

use tabique_abi::Switch;
use tabique_abi::bundle::{Bundle, Direction, MAX_GUESTS, Options, SLICE_MICROS};
use tabique_abi::manifest::Manifest;

pub use self::guest::{Expect, Guest};
use self::table::{Keys, Source, Table, Value};
use crate::error::Place;
use crate::machine::{Settings, qemu};
use crate::options::MachineArgs;
use crate::text::FileKind;
use crate::units::MIB;
use crate::{Error, Result, text};

/// The system that boots when no file is given.
pub const DEMO: &str = include_str!("../../../qemu/demo.toml");
const MAX_FILE: u64 = 4 * MIB;

const SYSTEM_KEYS: &[&str] = &["memory", "cpus", "switch", "slice", "guest"];
const GUEST_KEYS: &[&str] = &[
    "name",
    "kind",
    "image",
    "memory",
    "args",
    "expect",
    "time_limit",
    "affinity",
    "switch",
    "colours",
    "initrd",
    "boot",
    "cpus",
    "gic",
    "disk",
    "virtio",
];

/// A system file, with its guests' images loaded.
#[derive(Debug, PartialEq)]
pub struct System {
    /// The file's name.
    pub source: String,
    /// The machine's RAM, in bytes.
    pub memory: Option<u64>,
    /// The machine's processors.
    pub cpus: u8,
    pub switch: Option<Switch>,
    pub slice_micros: u64,
    pub guests: Vec<Guest>,
    /// The files that the guests were read from.
    pub files: Vec<PathBuf>,
    /// The place to blame if the guests do not fit.
    memory_place: Place,
}

impl System {
    /// Reads the file at `path`, or the demo.
    pub fn load(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path else { return Self::parse("demo.toml", DEMO, Path::new("")) };
        // A pipe, such as /dev/stdin, has no folder of its own.
        let folder = path.parent().filter(|_| path.is_file()).unwrap_or(Path::new(""));
        text::read(path, MAX_FILE)
            .and_then(|text| Self::parse(&path.display().to_string(), &text, folder))
            .map_err(|error| FileKind::System.explain(path, error))
    }

    /// Reads the `text` of the file `name`, whose paths are relative to `folder`.
    pub fn parse(name: &str, text: &str, folder: &Path) -> Result<Self> {
        let source = Source { name, text };
        let document = source.parse()?;
        let misplaced = (GUEST_KEYS, "it is a guest's key: put it after a line [[guest]]");
        let top = Table::new(source, 0, &document, &Keys { own: SYSTEM_KEYS, misplaced })?;
        let memory = top.read("memory", Value::size)?;
        let cpus = top.read("cpus", extras::processor_count)?.unwrap_or(1);
        let switch = top.read("switch", |value| value.choice(Switch::ALL, Switch::name))?;
        let slice_micros = top.read("slice", slice)?.unwrap_or(Options::default().slice_micros);

        let misplaced = (SYSTEM_KEYS, "it is the system's key: put it before the first [[guest]]");
        let tables = top.tables("guest", &Keys { own: GUEST_KEYS, misplaced })?;
        if tables.is_empty() {
            return Err(top.error("the system has no guests").cure(
                "add a [[guest]] table with, say, name = \"alice\" and image = \"builtin:hello\"",
            ));
        }
        if let Some(extra) = tables.get(MAX_GUESTS) {
            return Err(extra
                .error(format!("the system has {} guests", tables.len()))
                .cure(format!("keep to {MAX_GUESTS}, the number of VMIDs")));
        }
        let mut guests = Vec::new();
        for table in &tables {
            guests.push(Guest::read(table, folder, &guests)?);
        }
        let files = tables.iter().flat_map(|table| files::named_by(table, folder)).collect();
        let memory_place = top.get("memory").map_or_else(|| source.place(0), Value::place);
        Ok(Self {
            source: name.into(),
            memory,
            cpus,
            switch,
            slice_micros,
            guests,
            files,
            memory_place,
        })
    }

    /// What boots this system with the command line's `args`, if it fits in its RAM.
    pub fn prepare(&self, args: &MachineArgs) -> Result<(Manifest<'_>, Settings)> {
        let defaults = Options::default();
        let switch = args.policy(self.switch)?.unwrap_or(defaults.switch);
        let bundle = Bundle {
            options: args.options(Options {
                switch,
                slice_micros: self.slice_micros,
                ..defaults
            })?,
            guests: self.guests.iter().map(Guest::bundled).collect(),
            direction: Direction::Free,
        };
        let settings = Settings { memory: self.memory, ..args.settings() };
        let extras = self.guests.iter().map(|guest| guest.extras.bundled()).collect();
        let bundle = settings.manifest(bundle, self.cpus, extras);
        for guest in &self.guests {
            guest.extras.fit(bundle.extras.cpus, args.cpus.is_some())?;
        }
        let blame = |error: Error| error.at(self.memory_place.clone());
        qemu::ram(&bundle, bundle.encode().len() as u64, &settings).map_err(blame)?;
        Ok((bundle, settings))
    }
}

fn slice(value: &Value) -> Result<u64> {
    let slice = value.duration()?;
    let [least, most] =
        [SLICE_MICROS.start(), SLICE_MICROS.end()].map(|it| Duration::from_micros(*it));
    if !(least..=most).contains(&slice) {
        return Err(value
            .error(format!("a slice of {slice:?} is out of range"))
            .cure(format!("choose one from {least:?} to {most:?}")));
    }
    Ok(slice.as_micros() as u64)
}
