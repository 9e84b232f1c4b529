//! Translation tables with 4 KiB pages.

use super::{bit, field};
use crate::{PAGE, Ram};

/// The bits of a descriptor that hold an address.
pub const ADDRESS: u64 = 0x0000_ffff_ffff_f000;
/// The bits of an address that a TLB compares: all but the top byte.
pub const COMPARED: u64 = (1 << 56) - 1;
pub const ENTRIES: u64 = 512;

/// How many bytes one entry of `level` translates.
pub const fn span(level: u8) -> u64 {
    PAGE << (9 * (3 - level))
}

/// A `va` whole again, from the bits that a TLB compares.
pub const fn whole(va: u64) -> u64 {
    ((va << 8) as i64 >> 8) as u64
}

/// One entry of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub value: u64,
    pub level: u8,
}

impl Entry {
    pub fn is_table(self) -> bool {
        self.value & 0b11 == 0b11 && self.level < 3
    }

    /// A page or a block.
    pub fn is_leaf(self) -> bool {
        matches!((self.value & 0b11, self.level), (0b11, 3) | (0b01, 1 | 2))
    }

    pub fn is_valid(self) -> bool {
        self.is_table() || self.is_leaf()
    }

    /// A TLB holds no entry that gives a translation fault or an access-flag fault.
    pub fn is_cacheable(self) -> bool {
        self.is_table() || self.is_leaf() && bit(self.value, 10)
    }

    /// The next table, or the start of what it maps.
    pub fn output(self) -> u64 {
        self.value & ADDRESS & if self.is_leaf() { !(span(self.level) - 1) } else { u64::MAX }
    }

    /// The bits that the MMU heeds.
    pub fn meaning(self) -> u64 {
        match self {
            _ if self.is_table() => self.value & (0xf << 59 | ADDRESS | 0b11),
            _ if self.is_leaf() => self.value & ((1 << 55) - 1),
            _ => 0,
        }
    }

    /// Whether `next` may replace it with no invalid entry between: only permissions differ.
    pub fn may_become(self, next: Self) -> bool {
        const PERMISSIONS: u64 = 0xf << 59 | 0b1101 << 51 | 1 << 10 | 0b11 << 6;
        (self.meaning() ^ next.meaning()) & !PERMISSIONS == 0
    }

    /// Stage 1: it is not tagged with an ASID.
    pub fn is_global(self) -> bool {
        self.is_leaf() && !bit(self.value, 11)
    }

    /// Bit 7 forbids writes at stage 1, and allows them at stage 2.
    pub fn allows_writes_at_stage2(self) -> bool {
        bit(self.value, 7)
    }

    pub fn forbids_fetches_at_stage2(self) -> bool {
        field(self.value, 53, 2) == 0b10
    }
}

/// Where a walk starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Regime {
    /// The first table: a `pa` for a guest's stage 1, and otherwise an `ma`.
    pub root: u64,
    pub level: u8,
    /// It translates `1 << bits` bytes.
    pub bits: u8,
    /// They are at the top of the address space.
    pub upper: bool,
}

impl Regime {
    /// From a base register, and the `TnSZ` that goes with it.
    fn stage1(base: u64, size: u64, upper: bool) -> Option<Self> {
        let bits = 64 - size as u8;
        let root = base & (ADDRESS | 0xffe);
        ((25..=48).contains(&bits) && root.is_multiple_of(PAGE)).then(|| Self {
            root,
            level: 3 - (bits - 13) / 9,
            bits,
            upper,
        })
    }

    /// The lower half, unless its walks are off or of another kind.
    pub fn lower(tcr: u64, ttbr0: u64) -> Option<Self> {
        Self::stage1(ttbr0, field(tcr, 0, 6), false)
            .filter(|_| field(tcr, 14, 2) == 0b00 && !bit(tcr, 7))
    }

    pub fn upper(tcr: u64, ttbr1: u64) -> Option<Self> {
        Self::stage1(ttbr1, field(tcr, 16, 6), true)
            .filter(|_| field(tcr, 30, 2) == 0b10 && !bit(tcr, 23))
    }

    pub fn stage2(vtcr: u64, vttbr: u64) -> Option<Self> {
        let level = 2u8.checked_sub(field(vtcr, 6, 2) as u8)?;
        let bits = 64 - field(vtcr, 0, 6) as u8;
        // The first level may be up to 16 tables, side by side.
        let first_level_bits = u32::from(bits).checked_sub(span(level).ilog2())?;
        let root = vttbr & (ADDRESS | 0xffe);
        (field(vtcr, 14, 2) == 0b00 && first_level_bits <= 13 && root.is_multiple_of(PAGE))
            .then_some(Self { root, level, bits, upper: false })
    }

    /// The first address that it translates, without its top byte.
    pub fn start(self) -> u64 {
        if self.upper { COMPARED & u64::MAX << self.bits } else { 0 }
    }

    pub fn end(self) -> u64 {
        self.start() + (1 << self.bits)
    }

    /// Follows `address` down to `last` at most, and gives the entry where the walk stopped.
    /// `read` gets the address of each entry.
    pub fn walk(
        self,
        address: u64,
        last: u8,
        mut read: impl FnMut(u64) -> Option<u64>,
    ) -> Option<Entry> {
        let offset = (address & COMPARED).checked_sub(self.start())?;
        if offset >> self.bits != 0 {
            return None;
        }
        let mut level = self.level;
        let mut slot = self.root + offset / span(level) * 8;
        loop {
            let entry = Entry { value: read(slot)?, level };
            if !entry.is_table() || level >= last {
                return Some(entry);
            }
            level += 1;
            slot = entry.output() + offset / span(level) % ENTRIES * 8;
        }
    }

    /// Where `address` leads, and by which entry.
    pub fn translate(
        self,
        address: u64,
        read: impl FnMut(u64) -> Option<u64>,
    ) -> Option<(u64, Entry)> {
        let leaf = self.walk(address, 3, read).filter(|entry| entry.is_leaf())?;
        Some((leaf.output() + address % span(leaf.level), leaf))
    }

    /// The same for tables that hold machine addresses.
    pub fn locate(self, address: u64, ram: Ram) -> Option<u64> {
        self.translate(address, |slot| ram.word(slot)).map(|(ma, _)| ma)
    }
}
