//! A trusted guest's stage-1 tables: three levels, of which only the root is a `PT` page.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::maintain;
use super::window::{WORDS, Window, words};
use crate::{Error, Flags, Pa, PageType, Va};

/// A table descriptor at levels 1 and 2, a page descriptor at level 3.
const VALID: u64 = 0b11;
const ADDRESS: u64 = 0x0000_ffff_ffff_f000;
const USER: u64 = 1 << 6;
const READ_ONLY: u64 = 1 << 7;
const INNER_SHAREABLE: u64 = 0b11 << 8;
const ACCESSED: u64 = 1 << 10;
const NOT_GLOBAL: u64 = 1 << 11;
const NO_EXECUTE_EL1: u64 = 1 << 53;
const NO_EXECUTE_EL0: u64 = 1 << 54;

/// The walker ignores bits 2 to 11 of a table descriptor. They count the entries of its table.
const COUNT: u64 = 0x3ff << 2;
const ONE: u64 = 1 << 2;

#[inline]
pub fn page_descriptor(pa: Pa, page_type: PageType, flags: Flags) -> u64 {
    const BY_FLAGS: [u64; 8] = {
        let mut table = [0; 8];
        let mut flags = 0;
        while flags < table.len() {
            table[flags] = attributes(Flags(flags as u64));
            flags += 1;
        }
        table
    };
    // With the access flag clear, any use of a mapped table faults, and distinctly.
    let accessed = if page_type == PageType::Rw { ACCESSED } else { 0 };
    pa.0 | BY_FLAGS[(flags.0 & Flags::ALL.0) as usize] | accessed
}

const fn attributes(flags: Flags) -> u64 {
    let (user, runs_at) =
        if flags.contains(Flags::USER) { (USER, NO_EXECUTE_EL0) } else { (0, NO_EXECUTE_EL1) };
    let read_only = if flags.contains(Flags::WRITABLE) { 0 } else { READ_ONLY };
    let allowed = if flags.contains(Flags::EXECUTABLE) { runs_at } else { 0 };
    let no_execute = (NO_EXECUTE_EL0 | NO_EXECUTE_EL1) & !allowed;
    VALID | INNER_SHAREABLE | NOT_GLOBAL | user | read_only | no_execute
}

/// The entry for `va` in the table of this `level` that `descriptor` points at.
#[inline]
fn entry(descriptor: u64, level: u32, va: Va) -> &'static AtomicU64 {
    &words(Pa(descriptor & ADDRESS))[(va.0 >> (39 - 9 * level)) as usize % WORDS]
}

#[inline]
pub fn insert(root: Pa, va: Va, page: u64, window: &mut Window) -> Result<(), Error> {
    let first = entry(root.0, 1, va);
    let level2 = first.load(Relaxed);
    if level2 == 0 {
        if !window.has(2) {
            return Err(Error::OutOfMemory);
        }
        let level3 = table_of(page, 3, va, window);
        first.store(table_of(level3, 2, va, window), Relaxed);
    } else {
        let second = entry(level2, 2, va);
        let level3 = second.load(Relaxed);
        if level3 == 0 {
            if !window.has(1) {
                return Err(Error::OutOfMemory);
            }
            second.store(table_of(page, 3, va, window), Relaxed);
            first.store(level2.wrapping_add(ONE), Relaxed);
        } else {
            let third = entry(level3, 3, va);
            if third.load(Relaxed) != 0 {
                return Err(Error::VaddInUse);
            }
            third.store(page, Relaxed);
            second.store(level3.wrapping_add(ONE), Relaxed);
        }
    }
    maintain::publish_entries();
    Ok(())
}

/// The descriptor of a new table of this `level`, whose one entry is `only`.
#[cold]
fn table_of(only: u64, level: u32, va: Va, window: &mut Window) -> u64 {
    let table = window.take();
    entry(table.0, level, va).store(only, Relaxed);
    // The walker must see the contents before the descriptor that leads to them.
    maintain::publish_entries();
    table.0 | ONE | VALID
}

/// Unmaps `va`, and returns what it mapped.
#[inline]
pub fn remove(root: Pa, va: Va, window: &mut Window) -> Result<Pa, Error> {
    let valid = |entry: &AtomicU64| match entry.load(Relaxed) {
        0 => Err(Error::InvalidVadd),
        descriptor => Ok(descriptor),
    };
    let first = entry(root.0, 1, va);
    let level2 = valid(first)?;
    let second = entry(level2, 2, va);
    let level3 = valid(second)?;
    let third = entry(level3, 3, va);
    let page = valid(third)?;

    third.store(0, Relaxed);
    let level3_emptied = count_down(second, level3);
    let level2_emptied = level3_emptied && count_down(first, level2);
    maintain::invalidate_va(va);
    if level3_emptied {
        window.give_back(Pa(level3 & ADDRESS));
        if level2_emptied {
            window.give_back(Pa(level2 & ADDRESS));
        }
    }
    Ok(Pa(page & ADDRESS))
}

/// Counts one entry less in the table that `link` leads to, and unlinks it if that was the last.
#[inline]
fn count_down(link: &AtomicU64, descriptor: u64) -> bool {
    let emptied = descriptor & COUNT == ONE;
    link.store(if emptied { 0 } else { descriptor.wrapping_sub(ONE) }, Relaxed);
    emptied
}

/// Emptied tables are unlinked, so a root with no mappings is all zeros.
pub fn is_empty(root: Pa) -> bool {
    words(root).iter().all(|entry| entry.load(Relaxed) == 0)
}
