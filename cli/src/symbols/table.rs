//! The ELF symbol table, which names functions when there is no debugging information.

use object::LittleEndian as LE;
use object::elf::{SHF_EXECINSTR, SHT_SYMTAB, STT_FUNC, STT_NOTYPE, Sym64};
use object::read::elf::{SectionHeader, Sym};

use super::Sections;

/// Five times what Linux has. Later symbols are not read.
const MOST_SYMBOLS: usize = 1 << 20;

#[derive(Default)]
pub struct Table<'a> {
    symbols: &'a [Sym64<LE>],
    names: &'a [u8],
    /// By their start. Of several with one start, the last is a function if any is.
    code: Vec<Code>,
}

struct Code {
    start: u64,
    end: u64,
    is_function: bool,
    name: u32,
}

impl<'a> Table<'a> {
    pub fn new(file: &'a [u8], sections: &Sections<'a>) -> Self {
        Self::read(file, sections).unwrap_or_default()
    }

    fn read(file: &'a [u8], sections: &Sections<'a>) -> Option<Self> {
        let headers = sections.iter().as_slice();
        let table = headers.iter().find(|it| it.sh_type(LE) == SHT_SYMTAB)?;
        let symbols: &[Sym64<LE>] = table.data_as_array(LE, file).ok()?;
        let symbols = &symbols[..symbols.len().min(MOST_SYMBOLS)];
        let names = headers.get(table.sh_link(LE) as usize)?.data(LE, file).ok()?;
        let code = |symbol: &Sym64<LE>| {
            let section = headers.get(usize::from(symbol.st_shndx(LE)))?;
            let (start, name) = (symbol.st_value(LE), symbol.st_name(LE));
            // A label of the assembler's has no size. `$x` and `$d` only mark code and data.
            let end = match symbol.st_size(LE) {
                0 => section.sh_addr(LE).saturating_add(section.sh_size(LE)),
                size => start.saturating_add(size),
            };
            let is_code = section.sh_flags(LE) & u64::from(SHF_EXECINSTR) != 0
                && matches!(symbol.st_type(), STT_FUNC | STT_NOTYPE)
                && !matches!(names.get(name as usize), None | Some(0 | b'$'));
            is_code.then_some(Code { start, end, is_function: symbol.st_type() == STT_FUNC, name })
        };
        let mut code: Vec<Code> = symbols.iter().filter_map(code).collect();
        code.sort_by_key(|it| (it.start, it.is_function));
        Some(Self { symbols, names, code })
    }

    /// The name, still mangled, of the function or label that holds `address`.
    pub fn function_at(&self, address: u64) -> Option<String> {
        let before = &self.code[..self.code.partition_point(|it| it.start <= address)];
        let code = before.last().filter(|it| address < it.end)?;
        Some(String::from_utf8_lossy(name_at(self.names, code.name)).into_owned())
    }

    pub fn address_of(&self, name: &str) -> Option<u64> {
        let is_named = |symbol: &&Sym64<LE>| {
            let rest = self.names.get(symbol.st_name(LE) as usize..).unwrap_or_default();
            matches!(rest.strip_prefix(name.as_bytes()), Some([0, ..]))
        };
        self.symbols.iter().find(is_named).map(|symbol| symbol.st_value(LE))
    }
}

/// The start of the string at `offset` of a string table, which may have no end.
pub fn name_at(names: &[u8], offset: u32) -> &[u8] {
    const LONGEST: usize = 4096;
    let rest = names.get(offset as usize..).unwrap_or_default();
    rest[..rest.len().min(LONGEST)].split(|byte| *byte == 0).next().unwrap_or_default()
}
