//! A paravirtual guest's image: a static AArch64 ELF file, linked in the kernel half.

use std::ops::Range;

use object::LittleEndian as LE;
use object::elf::{self, FileHeader64, ProgramHeader64};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader};
use tabique_abi::bundle::{MAX_RAM_PAGES, MAX_SEGMENTS};
use tabique_abi::layout::{IMAGE, KERNEL_HALF, PINNABLE, kernel_va, virt};
use tabique_abi::{Flags, Pa};

use super::{Image, Piece};
use crate::{Error, Result};

const WINDOW: Range<u64> = kernel_va(IMAGE).0..kernel_va(PINNABLE).0;
const INSTRUCTION_BYTES: u64 = 4;
const CROSS_COMPILE: &str = "build it for little-endian AArch64, as aarch64-unknown-none-softfloat or aarch64-linux-gnu-gcc do";
const LINK_STATIC: &str = "link it with -static -no-pie -nostdlib";
const UNMODIFIED: &str = "say kind = \"unmodified\" in the system file, or --kind unmodified";

type Header = ProgramHeader64<LE>;

/// Reads an ELF file. An error's message calls the file "it".
pub fn load(file: &[u8]) -> Result<Image> {
    let header = file_header(file)?;
    let all = header.program_headers(LE, file).map_err(|_| truncated("program headers"))?;
    match header.e_type(LE) {
        elf::ET_EXEC | elf::ET_DYN => {}
        elf::ET_REL => return Err(Error::input("it is an object file").cure(LINK_STATIC)),
        _ => return Err(Error::input("it is not an executable").cure(LINK_STATIC)),
    }
    if is_linked_for_virt(file) {
        let entry = header.e_entry(LE);
        return Err(Error::input(format!(
            "it is linked for QEMU's virt board, at {entry:#x}, which is the wrong address for a \
             trusted or untrusted guest"
        ))
        .cure(UNMODIFIED));
    }
    if all.iter().any(|segment| needs_loader(segment, file)) {
        return Err(Error::input("it is dynamically linked, or needs relocating").cure(LINK_STATIC));
    }

    let mut loads: Vec<&Header> = all.iter().filter(|segment| is_loaded(segment, all)).collect();
    loads.sort_by_key(|segment| segment.p_vaddr(LE));
    check_layout(&loads, file)?;
    let pieces = loads.iter().map(|segment| piece(segment, file)).collect::<Result<Vec<_>>>()?;

    let entry = header.e_entry(LE);
    let holds_entry = |piece: &Piece| {
        let start = kernel_va(piece.pa).0;
        piece.flags.contains(Flags::EXECUTABLE)
            && (start..start + piece.bytes.len() as u64).contains(&entry)
    };
    if !entry.is_multiple_of(INSTRUCTION_BYTES) || !pieces.iter().any(holds_entry) {
        return Err(Error::input(format!(
            "its entry point, {entry:#x}, is not an instruction of an executable segment"
        ))
        .cure("define _start in its code, or name the entry with the linker's -e"));
    }
    Ok(Image { entry, pieces, ..Image::default() })
}

/// Whether it is an ELF file that is loaded in that board's RAM, or starts its flash.
pub(super) fn is_linked_for_virt(file: &[u8]) -> bool {
    let Ok(header) = file_header(file) else { return false };
    let all = header.program_headers(LE, file).unwrap_or_default();
    let mut loads = all.iter().filter(|it| it.p_type(LE) == elf::PT_LOAD && it.p_memsz(LE) > 0);
    let ram = virt::RAM..virt::RAM.plus_pages(MAX_RAM_PAGES);
    let is_on_board = |segment: &Header| {
        let last = segment.p_paddr(LE).saturating_add(segment.p_memsz(LE) - 1);
        ram.contains(&Pa(last)) || header.e_type(LE) == elf::ET_EXEC && segment.p_paddr(LE) == 0
    };
    !WINDOW.contains(&header.e_entry(LE))
        && !loads.clone().any(|segment| WINDOW.contains(&segment.p_vaddr(LE)))
        && loads.any(is_on_board)
}

pub(super) fn file_header(file: &[u8]) -> Result<&FileHeader64<LE>> {
    if file.is_empty() {
        return Err(Error::input("it is empty").cure("build or copy it again"));
    }
    if !file.iter().zip(elf::ELFMAG).all(|(byte, magic)| *byte == magic) {
        return Err(Error::input("it is not an ELF file").cure(
            "give the linker's output; a Linux Image or a raw binary needs kind = \"unmodified\"",
        ));
    }
    let (header, _) =
        object::from_bytes::<FileHeader64<LE>>(file).map_err(|()| truncated("header"))?;
    let problem = match (header.e_ident.class, header.e_ident.data, header.e_machine(LE)) {
        (elf::ELFCLASS64, elf::ELFDATA2LSB, elf::EM_AARCH64) => return Ok(header),
        (_, elf::ELFDATA2MSB, _) => "big-endian".to_owned(),
        (elf::ELFCLASS32, _, machine) => format!("a 32-bit file, for {}", processor(machine)),
        (_, _, elf::EM_AARCH64) => "damaged: its class or byte order is unknown".to_owned(),
        (_, _, machine) => format!("for another CPU: {}, not AArch64", processor(machine)),
    };
    Err(Error::input(format!("it is {problem}")).cure(CROSS_COMPILE))
}

fn processor(machine: u16) -> String {
    match machine {
        elf::EM_AARCH64 => "AArch64".into(),
        elf::EM_ARM => "ARM".into(),
        elf::EM_386 => "x86".into(),
        elf::EM_X86_64 => "x86-64".into(),
        elf::EM_RISCV => "RISC-V".into(),
        other => format!("ELF machine {other}"),
    }
}

pub(super) fn truncated(part: &str) -> Error {
    Error::input(format!("it is truncated or damaged: its {part} cannot be read"))
        .cure("build or copy it again")
}

/// A position-independent file with nothing to relocate runs as it is.
fn needs_loader(segment: &Header, file: &[u8]) -> bool {
    const DT_RELRSZ: u32 = 35;
    const WORK: [u32; 5] =
        [elf::DT_NEEDED, elf::DT_RELASZ, elf::DT_RELSZ, elf::DT_PLTRELSZ, DT_RELRSZ];
    let is_work = |entry: &elf::Dyn64<LE>| {
        WORK.map(u64::from).contains(&entry.d_tag.get(LE)) && entry.d_val.get(LE) != 0
    };
    match segment.dynamic(LE, file) {
        Ok(Some(entries)) => entries.iter().take(256).any(is_work),
        _ => segment.p_type(LE) == elf::PT_INTERP,
    }
}

fn is_loaded(segment: &Header, all: &[Header]) -> bool {
    // With only -Ttext given, linkers put the file's headers and notes in a read-only segment just
    // below the code, or at their usual address. The program does not use them.
    let notes = all.iter().filter(|it| it.p_type(LE) == elf::PT_NOTE).map(|it| it.p_offset(LE));
    let only_headers = notes.chain([0]).any(|offset| offset == segment.p_offset(LE))
        && segment.p_flags(LE) == elf::PF_R
        && segment.p_memsz(LE) <= 1024
        && segment.p_vaddr(LE) < WINDOW.start;
    segment.p_type(LE) == elf::PT_LOAD && segment.p_memsz(LE) > 0 && !only_headers
}

/// Checks the addresses of `loads`, which are in ascending order.
fn check_layout(loads: &[&Header], file: &[u8]) -> Result<()> {
    let script =
        format!("link it with -Wl,-Ttext={:#x}, or start its linker script there", WINDOW.start);
    if !(1..=MAX_SEGMENTS).contains(&loads.len()) {
        let count = loads.len();
        return Err(Error::input(format!(
            "it has {count} segments to load, and needs 1 to {MAX_SEGMENTS}"
        ))
        .cure(script));
    }
    let mut previous_end = 0;
    for segment in loads {
        let start = segment.p_vaddr(LE) + headers_below_window(segment, file);
        let end = segment.p_vaddr(LE).saturating_add(segment.p_memsz(LE));
        if start < WINDOW.start || end > WINDOW.end {
            return Err(Error::input(format!(
                "it is linked at the wrong address: a segment lies at {start:#x}..{end:#x}, \
                 outside {:#x}..{:#x}",
                WINDOW.start, WINDOW.end
            ))
            .cure(script));
        }
        if start < previous_end {
            return Err(Error::input(format!("two of its segments overlap at {start:#x}"))
                .cure("give each section an address of its own in the linker script"));
        }
        previous_end = end;
    }
    Ok(())
}

/// How many bytes at the start of `segment` lie below the window and belong to no section but
/// notes. GNU ld stretches the first segment down over the file's headers whenever they fit.
fn headers_below_window(segment: &Header, file: &[u8]) -> u64 {
    let below = WINDOW.start.saturating_sub(segment.p_vaddr(LE));
    if below == 0 || segment.p_offset(LE) != 0 || below >= segment.p_filesz(LE) {
        return 0;
    }
    let sections = FileHeader64::<LE>::parse(file).and_then(|it| it.section_headers(LE, file));
    let is_needed_below = |section: &elf::SectionHeader64<LE>| {
        section.sh_flags(LE) & u64::from(elf::SHF_ALLOC) != 0
            && section.sh_type(LE) != elf::SHT_NOTE
            && section.sh_addr(LE) < WINDOW.start
    };
    match sections {
        Ok(sections @ [_, ..]) if !sections.iter().any(is_needed_below) => below,
        _ => 0,
    }
}

fn piece(segment: &Header, file: &[u8]) -> Result<Piece> {
    let bytes = segment.data(LE, file).map_err(|()| truncated("segments"))?;
    if bytes.len() as u64 > segment.p_memsz(LE) {
        return Err(truncated("segments"));
    }
    let flag = |bit, flag| if segment.p_flags(LE) & bit == 0 { Flags::READ_ONLY } else { flag };
    let skipped = headers_below_window(segment, file);
    Ok(Piece {
        pa: Pa(segment.p_vaddr(LE) + skipped - KERNEL_HALF.0),
        size: segment.p_memsz(LE) - skipped,
        flags: flag(elf::PF_W, Flags::WRITABLE) | flag(elf::PF_X, Flags::EXECUTABLE),
        bytes: bytes[skipped as usize..].to_vec(),
    })
}
