//! A Linux `Image`, by the arm64 boot protocol, or a raw binary without its header.

use std::borrow::Cow;
use std::io::Read;

use flate2::read::GzDecoder;
use tabique_abi::layout::virt::RAM;

use super::{BLOCK, piece};
use crate::image::Image;
use crate::units::{GIB, KIB, show_size};
use crate::{Error, Result};

/// Where a kernel goes that does not say.
const DEFAULT_OFFSET: u64 = 512 * KIB;
/// QEMU keeps this much of the start of RAM for itself.
const BOOT_STUB: u64 = 4 * KIB;

/// The file itself, unless it is gzipped. What cannot fit in `ram` bytes is not unpacked.
pub fn decompress(file: &[u8], ram: u64) -> Result<Cow<'_, [u8]>> {
    if !file.starts_with(&[0x1f, 0x8b, 8]) {
        return Ok(file.into());
    }
    let (mut unpacked, limit) = (Vec::new(), ram.min(GIB));
    GzDecoder::new(file).take(limit + 1).read_to_end(&mut unpacked).map_err(|error| {
        Error::input(format!("it is gzipped, and truncated or damaged: {error}"))
            .cure("build or copy it again")
    })?;
    if unpacked.len() as u64 > limit {
        return Err(Error::input(format!("it unpacks to more than {}", show_size(limit)))
            .cure("check that it is a kernel, and that the guest's memory can hold it"));
    }
    Ok(unpacked.into())
}

pub fn has_header(file: &[u8]) -> bool {
    file.get(56..60) == Some(b"ARM\x64")
}

pub fn load(file: &[u8]) -> Result<Image> {
    refuse_other_formats(file)?;
    let field = |at: usize| file[at..].first_chunk().copied().map_or(0, u64::from_le_bytes);
    let (offset, size) = match has_header(file).then(|| (field(8), field(16))) {
        None | Some((_, 0)) => (DEFAULT_OFFSET, 0),
        Some((offset, size)) if offset.max(size) > 1 << 40 => {
            return Err(Error::input("its header is damaged: its offset or its size is absurd")
                .cure("build or copy it again"));
        }
        Some((offset @ ..BOOT_STUB, size)) => (BLOCK + offset, size),
        Some(given) => given,
    };
    let start = RAM + offset;
    Ok(Image { entry: start.0, pieces: vec![piece(start, file, size)], ..Image::default() })
}

/// Any bytes are a raw binary, but these would run as nonsense.
fn refuse_other_formats(file: &[u8]) -> Result<()> {
    const UNPACK: &str = "unpack it, and give the arm64 Image inside, plain or gzipped";
    const ARM64: &str = "give a kernel for arm64";
    const FORMATS: [(usize, &[u8], &str, &str); 8] = [
        (0, b"\xfd7zXZ\0", "compressed with xz", UNPACK),
        (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
        (0, b"MZ\0\0zimg", "a compressed EFI program", UNPACK),
        (0, b"\x27\x05\x19\x56", "a uImage", UNPACK),
        (0, b"\xd0\x0d\xfe\xed", "a device tree or a FIT image", UNPACK),
        (0, b"070701", "a cpio archive", "name it as the initrd, and a kernel as the image"),
        (0x202, b"HdrS", "an x86 kernel", ARM64),
        (0x24, b"\x18\x28\x6f\x01", "a 32-bit ARM kernel", ARM64),
    ];
    let is_there = |at, magic| file.get(at..).is_some_and(|rest: &[u8]| rest.starts_with(magic));
    match FORMATS.iter().find(|(at, magic, ..)| !has_header(file) && is_there(*at, magic)) {
        Some((_, _, what, cure)) => Err(Error::input(format!("it is {what}")).cure(cure)),
        None => Ok(()),
    }
}
