//! From an address in an ELF file to its function, file and line.
//!
//! The file is the user's, and may be damaged or huge. Nothing here fails: what cannot be read
//! within fixed bounds has no name.

mod meter;
mod table;

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use addr2line::Context;
use object::LittleEndian as LE;
use object::elf::{FileHeader64, SHF_COMPRESSED};
use object::read::elf::{FileHeader, SectionHeader, SectionTable};

use self::meter::{Meter, Metered};
use self::table::Table;
use crate::output::escape;

/// The most bytes of a function's or a file's name that are shown.
const LONGEST_NAME: usize = 300;
/// The most functions that one address is said to be inlined into.
const DEEPEST_INLINING: usize = 32;

type Sections<'a> = SectionTable<'a, FileHeader64<LE>>;

/// The names in one little-endian, 64-bit ELF file.
pub struct Symbols<'a> {
    table: Table<'a>,
    lines: Option<Context<Metered<'a>>>,
    meter: Rc<Meter>,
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
        Self { table: Table::new(file, &sections), lines, meter }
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
