//! Which of a guest's tables has which ASID, under policy `tagged`.
//!
//! The TLB tags entries with the VMID too, so every guest has all 256 ASIDs to itself. When they
//! run out they are reused in turn, which costs the same however many tables there are.

use tabique_abi::{PAGE_SIZE, Pa};

use crate::frames::Record;
use crate::machine::{Machine, Tlb};

#[derive(Clone)]
pub struct Asids {
    /// For each ASID, the page number of the `pa` whose entries may be cached under it.
    tables: [u32; 256],
    last: u8,
}

const UNUSED: u32 = u32::MAX;

fn page_number(table: Pa) -> u32 {
    (table.0 / PAGE_SIZE) as u32
}

impl Asids {
    /// ASID 0 belongs to `first`, whose record says so too.
    pub fn new(first: Pa) -> Self {
        let mut tables = [UNUSED; 256];
        tables[0] = page_number(first);
        Self { tables, last: 0 }
    }

    /// The ASID of `table`, if it still has one.
    #[inline(always)]
    pub fn of(&self, table: Pa, record: &Record) -> Option<u8> {
        let asid = record.asid();
        (self.tables[usize::from(asid)] == page_number(table)).then_some(asid)
    }

    /// An ASID for `table`, which is about to replace the one that runs under `current`.
    pub fn assign<M: Machine>(&mut self, table: Pa, record: &Record, current: u8) -> u8 {
        // Never the one in TTBR0_EL1: a walk could refill it before the register changes.
        self.last = self.last.wrapping_add(1);
        if self.last == current {
            self.last = self.last.wrapping_add(1);
        }
        if core::mem::replace(&mut self.tables[usize::from(self.last)], page_number(table))
            != UNUSED
        {
            M::invalidate(Tlb::Asid(self.last));
        }
        record.set_asid(self.last);
        self.last
    }

    /// `table` is being unpinned, which empties the guest's TLB.
    pub fn forget(&mut self, table: Pa, record: &Record) {
        let holder = &mut self.tables[usize::from(record.asid())];
        if *holder == page_number(table) {
            *holder = UNUSED;
        }
    }
}
