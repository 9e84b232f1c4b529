//! A bare-metal ELF file for `virt`, loaded at its physical addresses.

use object::LittleEndian as LE;
use object::elf::PT_LOAD;
use object::read::elf::{FileHeader, ProgramHeader};
use tabique_abi::Pa;
use tabique_abi::bundle::{MAX_RAM_PAGES, MAX_SEGMENTS};
use tabique_abi::layout::virt::{FLASH_END, RAM};

use super::{end_of, piece};
use crate::image::elf::{file_header, truncated};
use crate::image::{Image, Piece};
use crate::{Error, Result};

/// The initrd and the device tree are segments too.
const MOST: usize = MAX_SEGMENTS - 2;
const LINK: &str = "link it in RAM, which starts at 0x40000000; \
    a guest that uses Tabique's calls has kind = \"trusted\" or \"untrusted\"";

pub fn load(file: &[u8]) -> Result<Image> {
    let header = file_header(file)?;
    let all = header.program_headers(LE, file).map_err(|_| truncated("program headers"))?;
    let loads: Vec<_> =
        all.iter().filter(|it| it.p_type(LE) == PT_LOAD && it.p_memsz(LE) > 0).collect();
    if !(1..=MOST).contains(&loads.len()) {
        let count = loads.len();
        return Err(Error::input(format!(
            "it has {count} segments to load, and needs 1 to {MOST}"
        ))
        .cure(LINK));
    }

    let (mut entry, mut pieces) = (None, Vec::<Piece>::new());
    for segment in loads {
        let (start, size) = (segment.p_paddr(LE), segment.p_memsz(LE));
        let end = start.saturating_add(size);
        let bytes = segment.data(LE, file).ok().filter(|bytes| bytes.len() as u64 <= size);
        let bytes = bytes.ok_or_else(|| truncated("segments"))?;
        // GNU ld stretches the first segment down over the file's headers, even out of RAM.
        let headers = RAM.0.saturating_sub(start);
        let headers =
            if segment.p_offset(LE) == 0 && headers <= bytes.len() as u64 { headers } else { 0 };
        if end > FLASH_END.0 && (start + headers < RAM.0 || end > RAM.plus_pages(MAX_RAM_PAGES).0) {
            return Err(Error::input(format!(
                "a segment lies at {start:#x}..{end:#x}, where the board has no memory"
            ))
            .cure(LINK));
        }
        // The MMU is off at entry, so a virtual entry point stands for its physical place.
        let within = header.e_entry(LE).wrapping_sub(segment.p_vaddr(LE));
        entry = entry.or((within < size).then(|| start + within));
        if size > headers {
            pieces.push(piece(Pa(start + headers), &bytes[headers as usize..], size - headers));
        }
    }
    pieces.sort_by_key(|piece| piece.pa);
    if let Some(pair) = pieces.windows(2).find(|pair| end_of(&pair[0]) > pair[1].pa.0) {
        return Err(Error::input(format!("two of its segments overlap at {}", pair[1].pa))
            .cure("give each section an address of its own in the linker script"));
    }
    let entry = entry.unwrap_or(header.e_entry(LE));
    if !pieces.iter().any(|piece| (piece.pa.0..end_of(piece)).contains(&entry)) {
        return Err(Error::input(format!("its entry point, {entry:#x}, is in no segment"))
            .cure("define _start in its code, or name the entry with the linker's -e"));
    }
    Ok(Image { entry, pieces, ..Image::default() })
}
