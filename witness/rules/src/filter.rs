//! Spares the witness the accesses that would tell it nothing new, which is nearly all of them.
//!
//! Each processor has a filter of its own, so these accesses take no lock either.

use crate::{LINE, PAGE};

const SLOTS: usize = 256;

/// What the witness needs to hear of more accesses like the one that it has just judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeat {
    /// Every one.
    Each,
    /// None of the same kind to the same line, until the processor's next system instruction.
    NotThisLine,
    /// Likewise for the page.
    NotThisPage,
    /// Every one, and of all other accesses again: something has changed.
    Everything,
}

/// The pages or lines that need no judging, each with the generation in which that was so.
struct Known([(u64, u64); SLOTS]);

impl Known {
    #[inline]
    fn has(&self, number: u64, generation: u64) -> bool {
        self.0[number as usize % SLOTS] == (number, generation)
    }

    fn add(&mut self, number: u64, generation: u64) {
        self.0[number as usize % SLOTS] = (number, generation);
    }
}

pub struct Filter {
    generation: u64,
    /// For loads, and for stores; by `va`.
    pages: [Known; 2],
    stored_lines: Known,
    /// By `ma`, since a guest and the hypervisor may run at the same `va`.
    fetched: Known,
}

impl Filter {
    pub const fn new() -> Self {
        const NONE: Known = Known([(0, 0); SLOTS]);
        Self { generation: 1, pages: [NONE; 2], stored_lines: NONE, fetched: NONE }
    }

    /// The processor has executed a system instruction.
    pub fn forget(&mut self) {
        self.generation += 1;
    }

    #[inline]
    pub fn skips_access(&self, va: u64, store: bool) -> bool {
        self.pages[usize::from(store)].has(va / PAGE, self.generation)
            || store && self.stored_lines.has(va / LINE, self.generation)
    }

    #[inline]
    pub fn skips_fetch(&self, ma: u64) -> bool {
        self.fetched.has(ma / PAGE, self.generation)
    }

    pub fn accessed(&mut self, va: u64, store: bool, repeat: Repeat) {
        match repeat {
            Repeat::NotThisPage => self.pages[usize::from(store)].add(va / PAGE, self.generation),
            Repeat::NotThisLine if store => self.stored_lines.add(va / LINE, self.generation),
            Repeat::Everything => self.forget(),
            _ => {}
        }
    }

    pub fn fetched(&mut self, ma: u64, repeat: Repeat) {
        match repeat {
            Repeat::NotThisPage => self.fetched.add(ma / PAGE, self.generation),
            Repeat::Everything => self.forget(),
            _ => {}
        }
    }
}

impl Default for Filter {
    fn default() -> Self {
        Self::new()
    }
}
