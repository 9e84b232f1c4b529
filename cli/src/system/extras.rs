//! The keys of a `[[guest]]` table that say where it runs, and what its board has.

use std::path::Path;

use tabique_abi::Switch;
use tabique_abi::manifest::{self, GuestExtras, MAX_CPUS};

use super::files;
use super::table::{Table, Value};
use crate::error::Place;
use crate::{Error, Result};

/// More than any cache has. The hypervisor knows how many the machine's has.
const MAX_COLOURS: u16 = 1024;
const SECTOR: u64 = 512;

#[derive(Debug, PartialEq)]
pub struct Extras {
    affinity: Option<Affinity>,
    pub switch: Option<Switch>,
    /// 0 if it has none to itself.
    pub colours: u16,
    /// Its virtual processors.
    pub cpus: u8,
    pub gic: u8,
    pub disk: Option<Disk>,
    pub modern_virtio: bool,
}

#[derive(Debug, PartialEq)]
struct Affinity {
    /// A bit for each processor.
    processors: u8,
    place: Place,
}

#[derive(Debug, PartialEq)]
pub struct Disk {
    /// As the system file has it.
    pub path: String,
    /// In bytes: a whole number of sectors.
    pub size: u64,
    /// The file, without the zeros at its end.
    bytes: Vec<u8>,
}

impl Extras {
    pub(super) fn read(table: &Table, folder: &Path) -> Result<Self> {
        let usual = GuestExtras::DEFAULT;
        let interface = |modern| if modern { "modern" } else { "legacy" };
        Ok(Self {
            affinity: table.read("affinity", affinity)?,
            switch: table.read("switch", |value| value.choice(Switch::ALL, Switch::name))?,
            colours: table.read("colours", |value| value.number(1..=MAX_COLOURS))?.unwrap_or(0),
            cpus: table.read("cpus", processor_count)?.unwrap_or(usual.cpus),
            gic: table.read("gic", |value| value.number(2..=3))?.unwrap_or(usual.gic),
            disk: table.read("disk", |value| disk(value, folder))?,
            modern_virtio: table
                .read("virtio", |value| value.choice(&[false, true], interface))?
                .unwrap_or(usual.modern_virtio),
        })
    }

    /// Checks the affinity against a machine of `cpus` processors. A file that was written for
    /// another number, which is `overridden`, need only name one of them.
    pub(super) fn fit(&self, cpus: u8, overridden: bool) -> Result<()> {
        let Some(Affinity { processors, place }) = &self.affinity else { return Ok(()) };
        let named = if overridden { processors.trailing_zeros() } else { processors.ilog2() };
        if named < cpus.into() {
            return Ok(());
        }
        let has = match cpus {
            1 => "only processor 0".into(),
            _ => format!("processors 0 to {}", cpus - 1),
        };
        let more = match overridden {
            true => format!("use --cpus {}", named + 1),
            false => format!("put cpus = {} before the first [[guest]]", named + 1),
        };
        Err(Error::input(format!("`affinity` names processor {named}, and the machine has {has}"))
            .at(place.clone())
            .cure(format!("{more}, or change the list")))
    }

    pub(super) fn bundled(&self) -> GuestExtras<'_> {
        let mut extras = GuestExtras::DEFAULT;
        extras.affinity = self.affinity.as_ref().map_or(extras.affinity, |it| it.processors);
        extras.switch = self.switch;
        extras.colours = self.colours;
        extras.cpus = self.cpus;
        extras.gic = self.gic;
        extras.disk = self.disk.as_ref().map(|disk| manifest::Disk::new(&disk.bytes, disk.size));
        extras.modern_virtio = self.modern_virtio;
        extras
    }
}

pub(super) fn processor_count(value: &Value) -> Result<u8> {
    value.number(1..=MAX_CPUS as u8)
}

fn affinity(value: &Value) -> Result<Affinity> {
    let mut processors = 0;
    for item in value.list("[0, 1]")? {
        processors |= 1 << item.number(0..=MAX_CPUS as u8 - 1)?;
    }
    if processors == 0 {
        return Err(value
            .error("`affinity` is empty, so the guest could run nowhere")
            .cure("list processors, such as [0, 1]; for all of them, remove the line"));
    }
    Ok(Affinity { processors, place: value.place() })
}

fn disk(value: &Value, folder: &Path) -> Result<Disk> {
    let path = value.text()?;
    let mut bytes = files::read(value, folder, manifest::Disk::MAX_SIZE)?.into_owned();
    if bytes.is_empty() {
        return Err(value
            .error(format!("the disk {path} is empty"))
            .cure("give it a size, as `truncate -s 16M FILE` does"));
    }
    if bytes.starts_with(b"QFI\xfb") {
        return Err(value
            .error(format!("the disk {path} is in the qcow format, and only raw ones are served"))
            .cure("convert it: qemu-img convert -O raw FILE NEW-FILE"));
    }
    let size = (bytes.len() as u64).next_multiple_of(SECTOR);
    let zeros = bytes.rchunks(SECTOR as usize).take_while(|it| *it == [0; SECTOR as usize]).count();
    bytes.truncate(bytes.len() - zeros * SECTOR as usize);
    Ok(Disk { path: path.into(), size, bytes })
}
