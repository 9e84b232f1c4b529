//! ASIDs for the `tagged` policy: a table keeps its own until 255 others have needed one.

use super::maintain;
use super::pages::Page;
use crate::Pa;

pub struct Asids {
    /// The table that each ASID went to last. ASID 0 stays with the first table, at `pa` 0.
    holders: [Pa; 256],
    newest: u8,
}

impl Asids {
    pub const UNUSED: Self = Self { holders: [Pa(0); 256], newest: 0 };

    /// The ASID of `table`, whose record is `page`.
    #[inline]
    pub fn of(&mut self, table: Pa, page: &Page) -> u8 {
        if self.holders[usize::from(page.asid())] != table {
            page.set_asid(self.reassign(table));
        }
        page.asid()
    }

    #[cold]
    fn reassign(&mut self, table: Pa) -> u8 {
        // The walker may refill the current table's entries at any time, so its ASID is not taken.
        let in_use = maintain::current_asid();
        loop {
            self.newest = self.newest % u8::MAX + 1;
            if self.newest != in_use {
                break;
            }
        }
        self.holders[usize::from(self.newest)] = table;
        maintain::invalidate_asid(self.newest);
        self.newest
    }
}
