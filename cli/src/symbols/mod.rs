//! From an address in an ELF file to its function, file and line.
//!
//! The file is the user's, and may be damaged or huge. Nothing here fails: what cannot be read
//! within fixed bounds has no name.

mod frames;
mod meter;
mod table;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::rc::Rc;

use addr2line::Context;
use object::LittleEndian as LE;
use object::elf::{FileHeader64, PF_X, PT_LOAD, ProgramHeader64, SHF_COMPRESSED};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, SectionTable};

use self::frames::Frames;
pub use self::frames::{FRAME_POINTER, LINK, Registers, STACK_POINTER};
use self::meter::{Meter, Metered};
use self::table::Table;
use crate::output::escape;

/// The most bytes of a function's or a file's name that are shown.
const LONGEST_NAME: usize = 300;
/// The most functions that one address is said to be inlined into.
const DEEPEST_INLINING: usize = 32;

/// More than any image that boots has.
const MOST_SEGMENTS: usize = 256;

type Sections<'a> = SectionTable<'a, FileHeader64<LE>>;

/// The names in one little-endian, 64-bit ELF file.
pub struct Symbols<'a> {
    table: Table<'a>,
    lines: Option<Context<Metered<'a>>>,
    meter: Rc<Meter>,
    frames: Frames<'a>,
    /// The unwinder has its own, so that neither can use up the other.
    frame_meter: Rc<Meter>,
    segments: &'a [ProgramHeader64<LE>],
}

/// A place in the source. Its text is escaped, and safe to print.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Source {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

impl<'a> Symbols<'a> {
    /// Any bytes will do. Those that are no ELF file have no names.
    pub fn new(file: &'a [u8]) -> Self {
        let sections = FileHeader64::<LE>::parse(file).and_then(|it| it.sections(LE, file));
        let sections = sections.unwrap_or_default();
        let meter = Meter::new();
        let load = |id: gimli::SectionId| {
            Ok::<_, gimli::Error>(meter.reader(section(file, &sections, id.name()).1))
        };
        let lines = guarded(|| Context::from_dwarf(gimli::Dwarf::load(load).ok()?).ok());
        let frame_meter = Meter::new();
        let [(_, debug), (eh_address, eh)] =
            [".debug_frame", ".eh_frame"].map(|name| section(file, &sections, name));
        let frames = Frames::new(frame_meter.reader(debug), frame_meter.reader(eh), eh_address);
        let segments = FileHeader64::<LE>::parse(file).and_then(|it| it.program_headers(LE, file));
        let segments = segments.ok().filter(|all| all.len() <= MOST_SEGMENTS).unwrap_or_default();
        Self { table: Table::new(file, &sections), lines, meter, frames, frame_meter, segments }
    }

    /// The function at `address`, as it is linked, and then those that it is inlined into.
    /// Empty if nothing is known.
    pub fn at(&self, address: u64) -> Vec<Source> {
        let mut sources = guarded(|| self.inlined_at(address)).unwrap_or_default();
        let function = || self.table.function_at(address).map(|name| demangle(&name));
        match sources.last_mut() {
            Some(outermost) => outermost.function = outermost.function.take().or_else(function),
            None => sources.extend(function().map(Source::named)),
        }
        sources
    }

    /// `address` as `function at file:line`, with as much of that as is known.
    pub fn describe(&self, address: u64) -> Option<String> {
        self.at(address).first().map(Source::to_string)
    }

    /// The address of the symbol `name`.
    pub fn address_of(&self, name: &str) -> Option<u64> {
        self.table.address_of(name)
    }

    /// The address in the file of the instruction at `pc`. A kernel that is linked high runs at its
    /// physical address until it has turned its MMU on.
    pub fn linked(&self, pc: u64) -> u64 {
        let code = self.segments.iter();
        let code = code.filter(|it| it.p_type(LE) == PT_LOAD && it.p_flags(LE) & PF_X != 0);
        let from = |start: u64, segment: &ProgramHeader64<LE>| {
            let offset = pc.checked_sub(start).filter(|offset| *offset < segment.p_memsz(LE))?;
            segment.p_vaddr(LE).checked_add(offset)
        };
        let as_it_is = code.clone().find_map(|it| from(it.p_vaddr(LE), it));
        as_it_is.or_else(|| code.clone().find_map(|it| from(it.p_paddr(LE), it))).unwrap_or(pc)
    }

    /// The registers that the function at `pc` returns with, if the file describes its frame.
    /// `read` gives the word at an address of the stack.
    pub fn caller(
        &self,
        pc: u64,
        registers: &Registers,
        read: &dyn Fn(u64) -> Option<u64>,
    ) -> Option<Registers> {
        self.frame_meter.start();
        guarded(|| self.frames.caller(pc, registers, read))
    }

    fn inlined_at(&self, address: u64) -> Option<Vec<Source>> {
        // The lookup adds 1 to the address.
        address.checked_add(1)?;
        self.meter.start();
        let mut frames = self.lines.as_ref()?.find_frames(address).skip_all_loads().ok()?;
        let mut sources = Vec::new();
        while let Some(frame) = frames.next().ok()?.filter(|_| sources.len() < DEEPEST_INLINING) {
            let name = frame.function.as_ref().and_then(|function| function.raw_name().ok());
            sources.push(Source {
                function: name.map(|name| demangle(&name)),
                file: frame.location.as_ref().and_then(|it| it.file).map(shorten),
                line: frame.location.and_then(|it| it.line),
            });
        }
        Some(sources)
    }
}

impl Source {
    /// A file below the working folder is named from there, and one of Rust's own from `library`.
    pub fn with_short_path(self) -> Self {
        let here = std::env::current_dir().unwrap_or_default();
        let shorten = |file: String| {
            let in_rust = ["/library/core/src/", "/library/alloc/src/"].map(|part| file.find(part));
            match (in_rust.into_iter().flatten().next(), Path::new(&file).strip_prefix(&here)) {
                (Some(at), _) => file[at + 1..].to_owned(),
                (None, Ok(below)) => below.display().to_string(),
                (None, Err(_)) => file,
            }
        };
        Self { file: self.file.map(shorten), ..self }
    }

    fn named(function: String) -> Self {
        Self { function: Some(function), ..Self::default() }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.function.as_deref().unwrap_or("?"))?;
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, " at {file}:{line}"),
            (Some(file), None) => write!(f, " in {file}"),
            (None, _) => Ok(()),
        }
    }
}

/// The address and the bytes of the section `name`. One that is missing or compressed is empty.
fn section<'a>(file: &'a [u8], sections: &Sections<'a>, name: &str) -> (u64, &'a [u8]) {
    /// More sections than a linked program has.
    const MOST: usize = 1024;
    let names = FileHeader64::<LE>::parse(file).ok().and_then(|header| {
        sections.iter().nth(header.shstrndx(LE, file).ok()? as usize)?.data(LE, file).ok()
    });
    let found = sections.iter().take(MOST).find(|section| {
        table::name_at(names.unwrap_or_default(), section.sh_name(LE)) == name.as_bytes()
            && section.sh_flags(LE) & u64::from(SHF_COMPRESSED) == 0
    });
    found.and_then(|it| Some((it.sh_addr(LE), it.data(LE, file).ok()?))).unwrap_or_default()
}

/// A library's panic over a damaged file must cost only its answer.
fn guarded<T>(read: impl FnOnce() -> Option<T>) -> Option<T> {
    catch_unwind(AssertUnwindSafe(read)).ok().flatten()
}

fn demangle(name: &str) -> String {
    const LONGEST_MANGLED: usize = 4096;
    let name = &name[..name.floor_char_boundary(LONGEST_MANGLED)];
    shorten(&addr2line::demangle_auto(name.into(), None))
}

fn shorten(name: &str) -> String {
    let (shown, cut) = name.split_at(name.floor_char_boundary(LONGEST_NAME));
    escape(shown) + if cut.is_empty() { "" } else { "..." }
}
