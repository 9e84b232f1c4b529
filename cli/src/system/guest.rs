//! One `[[guest]]` table.

use std::borrow::Cow;
use std::path::Path;

use tabique_abi::bundle::{self, MAX_QUOTA, MAX_RAM_PAGES};
use tabique_abi::ending::Ending;
use tabique_abi::{BootInfo, Kind, PAGE_SIZE};

use super::extras::Extras;
use super::files;
use super::table::{Table, Value};
use crate::image::virt::{self, Boot};
use crate::image::{Image, elf};
use crate::units::{GIB, MIB, show_size};
use crate::{Error, Result};

const MAX_IMAGE_FILE: u64 = GIB;
/// A guest of one of these names could pass for the hypervisor.
const RESERVED_NAMES: [&str; 3] = ["tabique", "hypervisor", "hyper"];
/// The keys that only an unmodified guest has, and what each gives it.
const BOARD_KEYS: [(&str, &str); 6] = [
    ("initrd", "an initrd"),
    ("boot", "a way to boot"),
    ("cpus", "a number of virtual processors"),
    ("gic", "an interrupt controller"),
    ("disk", "a disk"),
    ("virtio", "virtio devices"),
];

#[derive(Debug, PartialEq)]
pub struct Guest {
    pub name: String,
    pub kind: Kind,
    /// In pages.
    pub quota: u64,
    pub args: String,
    pub expect: Expect,
    pub time_limit_micros: Option<u64>,
    pub extras: Extras,
    pub image: Image,
    /// The file that the image came from, for a debugger.
    pub file: Cow<'static, [u8]>,
}

/// How a guest should end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// It exits with 0.
    Success,
    /// The hypervisor stops it.
    Stopped,
}

impl Expect {
    const ALL: &[Self] = &[Self::Success, Self::Stopped];

    fn name(self) -> &'static str {
        match self {
            Self::Success => "success",
            Self::Stopped => "stopped",
        }
    }

    pub fn is_met_by(self, ending: Ending) -> bool {
        match self {
            Self::Success => ending == Ending::Exited(0),
            Self::Stopped => matches!(ending, Ending::Stopped { .. }),
        }
    }
}

impl Guest {
    pub(super) fn read(table: &Table, folder: &Path, earlier: &[Self]) -> Result<Self> {
        let name = name(table.require("name", "alice")?, earlier)?;
        let kind = table.read("kind", |value| value.choice(Kind::ALL, Kind::name))?;
        let kind = kind.unwrap_or(Kind::Untrusted);
        let default_memory = if kind == Kind::Unmodified { 256 * MIB } else { 4 * MIB };
        let quota = table.read("memory", |value| quota(value, kind))?;
        let quota = quota.unwrap_or(default_memory / PAGE_SIZE);
        let args = table.read("args", args)?.unwrap_or_default();
        let expect = table.read("expect", |value| value.choice(Expect::ALL, Expect::name))?;
        let time_limit_micros = table.read("time_limit", time_limit)?;

        for (key, what) in BOARD_KEYS {
            if let Some(value) = table.get(key).filter(|_| kind != Kind::Unmodified) {
                let cure = match key {
                    "cpus" => "for the machine's processors, put it before the first [[guest]]",
                    _ => "remove the line, or say kind = \"unmodified\"",
                };
                return Err(value
                    .error(format!("only an unmodified guest has {what}, and `{name}` is {kind}"))
                    .cure(cure));
            }
        }
        let extras = Extras::read(table, folder)?;
        let boot = table.read("boot", |value| value.choice(Boot::ALL, Boot::name))?;
        let named = table.require("image", "builtin:hello")?;
        let file = files::read(named, folder, MAX_IMAGE_FILE)?;
        let initrd = table.read("initrd", |value| files::read(value, folder, MAX_IMAGE_FILE))?;
        let image = match kind {
            Kind::Untrusted | Kind::Trusted => elf::load(&file),
            Kind::Unmodified => virt::load(&virt::Request {
                file: &file,
                boot,
                initrd: initrd.as_deref(),
                args: &args,
                ram: quota * PAGE_SIZE,
                cpus: extras.cpus,
                gic: extras.gic,
            }),
        };
        let path = named.text()?;
        let image = image.map_err(|error| {
            let message = format!("cannot load {path}: {}", error.message);
            Error { message, ..error }.at(named.place())
        })?;
        let expect = expect.unwrap_or(Expect::Success);
        Ok(Self { name, kind, quota, args, expect, time_limit_micros, extras, image, file })
    }

    pub(super) fn bundled(&self) -> bundle::Guest<'_> {
        bundle::Guest {
            args: if self.kind == Kind::Unmodified { "" } else { &self.args },
            time_limit_micros: self.time_limit_micros,
            ..self.image.guest(&self.name, self.kind, self.quota)
        }
    }
}

fn name(value: &Value, earlier: &[Guest]) -> Result<String> {
    let name = value.text()?;
    if !bundle::is_valid_name(name) {
        return Err(value.error(format!("`{name}` cannot be a guest's name")).cure(format!(
            "use 1 to {} ASCII letters, digits, `-`, `_` and `.`",
            BootInfo::MAX_NAME
        )));
    }
    let bare = name.trim_matches(['-', '_', '.']);
    if RESERVED_NAMES.iter().any(|reserved| reserved.eq_ignore_ascii_case(bare)) {
        return Err(value
            .error(format!("the name `{name}` is reserved: it could pass for the hypervisor"))
            .cure("choose another name"));
    }
    if let Some(twin) = earlier.iter().find(|guest| guest.name.eq_ignore_ascii_case(name)) {
        return Err(value
            .error(format!("the name is repeated: an earlier guest is called `{}`", twin.name))
            .cure("give each guest a name of its own"));
    }
    Ok(name.to_owned())
}

fn quota(value: &Value, kind: Kind) -> Result<u64> {
    let bytes = value.size()?;
    let most = PAGE_SIZE * if kind == Kind::Unmodified { MAX_RAM_PAGES } else { MAX_QUOTA };
    if bytes > most {
        return Err(value
            .error(format!("{} of memory is more than this guest can address", show_size(bytes)))
            .cure(format!("give it at most \"{}\"", show_size(most))));
    }
    if !bytes.is_multiple_of(PAGE_SIZE) {
        let rounded = show_size(bytes.next_multiple_of(PAGE_SIZE));
        return Err(value
            .error(format!("{} is not a whole number of 4K pages", show_size(bytes)))
            .cure(format!("check the unit, or round it up to \"{rounded}\"")));
    }
    Ok(bytes / PAGE_SIZE)
}

fn args(value: &Value) -> Result<String> {
    let args = value.text()?;
    if args.len() > BootInfo::MAX_ARGS {
        return Err(value
            .error(format!("`args` has {} bytes", args.len()))
            .cure(format!("shorten it to {}", BootInfo::MAX_ARGS)));
    }
    if args.contains('\0') {
        return Err(value.error("`args` holds a zero byte, which would end it").cure("remove it"));
    }
    Ok(args.to_owned())
}

fn time_limit(value: &Value) -> Result<u64> {
    match value.duration()?.as_micros() as u64 {
        0 => Err(value.error("`time_limit` is zero").cure("for no limit, remove the line")),
        micros => Ok(micros),
    }
}
