//! An unmodified guest's memory at boot, laid out as QEMU's `virt` board would have it.

mod device_tree;
mod elf;
mod kernel;

use tabique_abi::layout::virt::{FLASH, FLASH_END, RAM};
use tabique_abi::{Flags, Pa};

use super::{Image, Piece};
use crate::units::{MIB, show_size};
use crate::{Error, Result};

/// The size of each of the two flash banks.
const BANK: u64 = FLASH_END.0 / 2;
/// Firmware is in memory, and the blank flash after it is emulated. With this many zeros at its
/// end, the longest load that straddles the two reads the same from either.
const MARGIN: u64 = 64;
/// The boot protocol maps the device tree with blocks of this size.
const BLOCK: u64 = 2 * MIB;

/// How a file starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Boot {
    /// In RAM, like QEMU's `-kernel`.
    Kernel,
    /// In flash, from address 0, like QEMU's `-bios`.
    Firmware,
}

impl Boot {
    pub const ALL: &[Self] = &[Self::Kernel, Self::Firmware];

    pub fn name(self) -> &'static str {
        match self {
            Self::Kernel => "kernel",
            Self::Firmware => "firmware",
        }
    }

    /// U-Boot starts with a branch, and the address that it is linked at. UEFI firmware has a
    /// signed volume at the start of one of its first pages.
    fn guess(file: &[u8]) -> Self {
        let has = |at: usize, bytes: &[u8]| file.get(at..at + bytes.len()) == Some(bytes);
        let is_u_boot = has(3, &[0x14])
            && has(8, &[0; 8])
            && !kernel::has_header(file)
            && file.windows(7).any(|word| word == b"U-Boot ");
        let is_uefi =
            !kernel::has_header(file) && (0..16).any(|page| has(4096 * page + 40, b"_FVH"));
        if is_u_boot || is_uefi { Self::Firmware } else { Self::Kernel }
    }
}

/// What a system file says of the guest.
pub struct Request<'a> {
    pub file: &'a [u8],
    /// `None`: judge by the file.
    pub boot: Option<Boot>,
    pub initrd: Option<&'a [u8]>,
    pub args: &'a str,
    /// In bytes.
    pub ram: u64,
    /// Its virtual processors.
    pub cpus: u8,
    /// The version of its interrupt controller.
    pub gic: u8,
}

/// An error's message calls the file "it".
pub fn load(request: &Request) -> Result<Image> {
    let file = &*kernel::decompress(request.file, request.ram)?;
    if file.is_empty() {
        return Err(Error::input("it is empty").cure("build or copy it again"));
    }
    let is_elf = file.starts_with(&object::elf::ELFMAG);
    let boot = request.boot.unwrap_or_else(|| Boot::guess(file));
    let mut image = match boot {
        _ if is_elf => elf::load(file)?,
        Boot::Kernel => kernel::load(file)?,
        Boot::Firmware => firmware(file)?,
    };
    if let Some(last) = image.pieces.iter_mut().rfind(|piece| piece.pa < RAM) {
        last.size += MARGIN.min(end_of(last).next_multiple_of(BANK) - end_of(last));
    }

    // Only the boot protocol passes the tree's address. Others look for it at the start of RAM.
    let in_ram = || image.pieces.iter().filter(|piece| piece.pa >= RAM);
    let room_below = in_ram().next().map_or(u64::MAX, |first| first.pa.0 - RAM.0);
    let image_end = in_ram().next_back().map_or(RAM.0 + BLOCK, end_of);
    let tree_bytes = device_tree::build(request, 0..0).len() as u64;
    let tree_is_first = (is_elf || boot == Boot::Firmware) && room_below >= tree_bytes;

    // QEMU's places, if they fit; otherwise the lowest that do.
    let initrd = request.initrd.unwrap_or_default();
    let place = |lowest: u64| {
        let start = lowest.max(image_end).next_multiple_of(BLOCK);
        let initrd = start..start + initrd.len() as u64;
        let tree = if tree_is_first { RAM.0 } else { initrd.end.next_multiple_of(BLOCK) };
        let initrd_end = if initrd.is_empty() { 0 } else { initrd.end };
        let image_end = in_ram().next_back().map_or(0, end_of);
        (initrd, tree, image_end.max(initrd_end).max(tree + tree_bytes) - RAM.0)
    };
    let usual = place(RAM.0 + (request.ram / 2).min(128 * MIB));
    let (initrd_at, tree_at, needed) = if usual.2 <= request.ram { usual } else { place(0) };
    if needed > request.ram {
        let (needed, ram) = (show_size(needed.next_multiple_of(MIB)), show_size(request.ram));
        let with = if initrd.is_empty() { "device tree" } else { "initrd and device tree" };
        return Err(Error::input(format!(
            "with its {with} it fills {needed}, and the guest has {ram}"
        ))
        .cure(format!("raise the guest's memory to \"{needed}\", and more for it to work in")));
    }

    if !initrd.is_empty() {
        image.pieces.push(piece(Pa(initrd_at.start), initrd, 0));
    }
    image.device_tree = Pa(tree_at);
    image.pieces.push(piece(image.device_tree, &device_tree::build(request, initrd_at), 0));
    image.pieces.sort_by_key(|piece| piece.pa);
    Ok(image)
}

/// `bytes` at `pa`, with zeros after them if they are fewer than `size`.
fn piece(pa: Pa, bytes: &[u8], size: u64) -> Piece {
    Piece { pa, size: size.max(bytes.len() as u64), flags: Flags::ALL, bytes: bytes.to_vec() }
}

fn end_of(piece: &Piece) -> u64 {
    piece.pa.0 + piece.size
}

fn firmware(file: &[u8]) -> Result<Image> {
    if file.len() as u64 > BANK {
        let bank = show_size(BANK);
        return Err(Error::input(format!("it is larger than a flash bank, which has {bank}"))
            .cure("if it is not firmware, say boot = \"kernel\""));
    }
    // Some files are padded to the size of a bank, and blank flash takes no memory.
    let used = file.iter().rposition(|byte| *byte != 0).map_or(1, |last| last + 1);
    let pieces = vec![piece(FLASH, &file[..used], 0)];
    Ok(Image { entry: FLASH.0, pieces, ..Image::default() })
}
