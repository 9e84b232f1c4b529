//! The audit's own reading of translation tables, from the Arm manual. It shares no code with
//! `memory`, and trusts nothing that it reads.

use tabique_abi::{Flags, Ma, PAGE_SIZE, Pa};

use tabique_arch::primitives::load;

const OUTPUT_ADDRESS: u64 = 0x0000_ffff_ffff_f000;
/// The first address that three levels cannot translate.
pub const INPUT_END: u64 = 1 << 39;

/// The root that a translation base register names.
pub fn base(register: u64) -> u64 {
    register & OUTPUT_ADDRESS
}

/// Its ASID or VMID.
pub fn tag(register: u64) -> u16 {
    (register >> 48) as u16
}

/// How many bytes an entry of `level` translates.
pub fn reach(level: u8) -> u64 {
    1 << (39 - 9 * u32::from(level))
}

#[derive(Clone, Copy, PartialEq)]
pub struct Entry {
    pub table: Ma,
    pub level: u8,
    /// The first input address that it translates.
    pub address: u64,
    pub value: u64,
}

impl Entry {
    fn bit(self, position: u32) -> bool {
        self.value >> position & 1 == 1
    }

    /// Whether it leads to another table.
    pub fn is_table(self) -> bool {
        self.level < 3 && self.value & 0b11 == 0b11
    }

    /// Whether it is a page or a block.
    pub fn is_leaf(self) -> bool {
        self.value & 0b11 == if self.level == 3 { 0b11 } else { 0b01 }
    }

    pub fn is_valid(self) -> bool {
        self.is_table() || self.is_leaf()
    }

    pub fn output(self) -> u64 {
        self.value & OUTPUT_ADDRESS
    }

    /// Where a leaf sends the page at `input`.
    pub fn translate(self, input: u64) -> Option<u64> {
        self.is_leaf().then(|| (self.output() & !(reach(self.level) - 1)) + (input - self.address))
    }

    /// Each page of a leaf: its input and output addresses.
    pub fn pages(self) -> impl Iterator<Item = (u64, u64)> {
        let inputs = self.address..self.address + reach(self.level);
        inputs
            .step_by(PAGE_SIZE as usize)
            .map_while(move |input| Some((input, self.translate(input)?)))
    }

    pub fn is_accessed(self) -> bool {
        self.bit(10)
    }

    pub fn is_global(self) -> bool {
        !self.bit(11)
    }

    /// What a stage-1 leaf allows, if flags can say it.
    pub fn flags(self) -> Option<Flags> {
        let (user, read_only, el1_fetch, el0_fetch) =
            (self.bit(6), self.bit(7), !self.bit(53), !self.bit(54));
        let (executable, other_level_executes) =
            if user { (el0_fetch, el1_fetch) } else { (el1_fetch, el0_fetch) };
        let bit = |set: bool, flag: Flags| if set { flag } else { Flags::READ_ONLY };
        (!other_level_executes).then(|| {
            bit(!read_only, Flags::WRITABLE)
                | bit(executable, Flags::EXECUTABLE)
                | bit(user, Flags::USER)
        })
    }

    pub fn is_stage2_writable(self) -> bool {
        self.bit(7)
    }

    /// Readable, inner-shareable write-back memory; whatever stage 1 says, if that can be.
    /// Only a block may be waiting for its first use.
    pub fn is_stage2_memory(self) -> bool {
        let write_back = if crate::controls::caches_are_forced() { 0b0110 } else { 0b1111 };
        self.value >> 2 & 0x1f == 0x10 | write_back
            && self.value >> 8 & 0b11 == 0b11
            && (self.is_accessed() || self.level == 2)
    }
}

/// A table and those below it.
#[derive(Clone, Copy)]
pub struct Walker {
    pub root: Ma,
    /// For stage 1 of a guest, the stage 2 that its table addresses go through.
    stage2: Option<Ma>,
    /// A table outside RAM is not read.
    ram: (Ma, Ma),
}

impl Walker {
    pub fn new(root: Ma, ram: &core::ops::Range<Ma>) -> Self {
        Self { root, stage2: None, ram: (ram.start, ram.end) }
    }

    /// The stage-1 table at `root`, behind this stage 2.
    pub fn stage1(self, root: Pa) -> Option<Self> {
        Some(Self { root: self.frame(root.0)?, stage2: Some(self.root), ..self })
    }

    fn in_ram(self, frame: Ma) -> Option<Ma> {
        (self.ram.0..self.ram.1).contains(&frame).then_some(frame)
    }

    /// The frame of the table that `entry` leads to.
    pub fn below(self, entry: Entry) -> Option<Ma> {
        match self.stage2 {
            _ if !entry.is_table() => None,
            Some(root) => Self { root, stage2: None, ..self }.frame(entry.output()),
            None => self.in_ram(Ma(entry.output())),
        }
    }

    /// The entries that the hardware would read for `input`.
    pub fn path(self, input: u64) -> impl Iterator<Item = Entry> {
        let read = move |table: Ma, level| Entry {
            table,
            level,
            address: input & !(reach(level) - 1),
            value: load(table + input / reach(level) % 512 * 8),
        };
        let first = (input < INPUT_END).then(|| read(self.root, 1));
        core::iter::successors(first, move |entry| Some(read(self.below(*entry)?, entry.level + 1)))
    }

    pub fn leaf(self, input: u64) -> Option<Entry> {
        self.path(input).last().filter(|entry| entry.is_leaf())
    }

    pub fn translate(self, input: u64) -> Option<u64> {
        self.leaf(input)?.translate(input)
    }

    /// The same where the output is a machine address.
    pub fn frame(self, input: u64) -> Option<Ma> {
        self.in_ram(Ma(self.translate(input)?))
    }

    /// Passes `visit` every valid entry in the order of addresses, a table before what is in it.
    pub fn each<E>(self, visit: &mut dyn FnMut(Entry) -> Result<(), E>) -> Result<(), E> {
        self.each_in(self.root, 1, 0, visit)
    }

    /// The same for a `visit` that cannot fail.
    pub fn for_each(self, mut visit: impl FnMut(Entry)) {
        let Ok(()) = self.each::<core::convert::Infallible>(&mut |entry| {
            visit(entry);
            Ok(())
        });
    }

    fn each_in<E>(
        self,
        table: Ma,
        level: u8,
        first: u64,
        visit: &mut dyn FnMut(Entry) -> Result<(), E>,
    ) -> Result<(), E> {
        // Most of a table is empty, so look at eight entries at a time.
        for (group, values) in words(table).as_chunks::<8>().0.iter().enumerate() {
            if values.iter().fold(0, |all, value| all | value) & 1 == 0 {
                continue;
            }
            for (index, &value) in (group as u64 * 8..).zip(values) {
                let entry = Entry { table, level, address: first + index * reach(level), value };
                if entry.is_valid() {
                    visit(entry)?;
                }
                if let Some(below) = self.below(entry) {
                    self.each_in(below, level + 1, entry.address, visit)?;
                }
            }
        }
        Ok(())
    }
}

/// A frame's contents, for as long as the audit looks at them.
pub fn words<'a>(frame: Ma) -> &'a [u64; 512] {
    // SAFETY: callers pass frames of RAM. While the audit runs, neither a guest nor the hypervisor does.
    unsafe { &*(frame.0 as *const [u64; 512]) }
}
