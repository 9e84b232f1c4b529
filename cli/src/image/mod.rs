//! Guests' images: from a file's bytes to what a bundle holds.

pub mod elf;
pub mod virt;

use tabique_abi::bundle::{Guest, Segment};
use tabique_abi::{Flags, Kind, Pa};

use crate::{Error, Result, embedded};

/// A guest's memory and registers at boot.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Image {
    pub entry: u64,
    /// An unmodified guest's first `x0`.
    pub device_tree: Pa,
    /// In ascending order, and no two overlap.
    pub pieces: Vec<Piece>,
}

/// A [`Segment`] that owns its bytes.
#[derive(Clone, Debug, PartialEq)]
pub struct Piece {
    pub pa: Pa,
    pub size: u64,
    pub flags: Flags,
    pub bytes: Vec<u8>,
}

impl Image {
    /// The image of the built-in guest `name`.
    pub fn builtin(name: &str) -> Result<Self> {
        elf::load(builtin_file(name)?)
    }

    /// A guest that runs this image, with no arguments and no time limit.
    pub fn guest<'a>(&'a self, name: &'a str, kind: Kind, quota: u64) -> Guest<'a> {
        let segment = |piece: &'a Piece| Segment {
            pa: piece.pa,
            size: piece.size,
            flags: piece.flags,
            bytes: &piece.bytes,
        };
        Guest {
            name,
            kind,
            quota,
            args: "",
            time_limit_micros: None,
            entry: self.entry,
            device_tree: self.device_tree,
            segments: self.pieces.iter().map(segment).collect(),
        }
    }
}

/// Whether `file` is meant for QEMU's `virt` board, and not for Tabique's own calls.
pub fn is_for_virt(file: &[u8]) -> bool {
    !file.starts_with(&object::elf::ELFMAG) || elf::is_linked_for_virt(file)
}

/// The ELF file of the built-in guest `name`, in any letter case.
pub fn builtin_file(name: &str) -> Result<&'static [u8]> {
    embedded::guest(&name.to_lowercase()).ok_or_else(|| {
        Error::input(format!("there is no built-in guest `{name}`"))
            .suggest(name, embedded::GUESTS.iter().map(|(known, _)| *known))
    })
}
