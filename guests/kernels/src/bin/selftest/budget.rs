//! The quota and the table budget: all of each can be used, no more, and it all comes back.

use tabique_guest::layout::{BOOT_INFO, PINNABLE};
use tabique_guest::{Error, Flags, Pa, PageType, Va, boot, memory};
use tabique_kernels::pages::{self, LEVEL_2_SPAN, LEVEL_3_SPAN, pa, until_full, va};

fn map(va: Va) -> Result<(), Error> {
    memory::new(va, BOOT_INFO, Flags::READ_ONLY)
}

/// Each needs a level-3 table of its own.
fn sparse_va(step: u64) -> Va {
    Va(step * LEVEL_3_SPAN)
}

fn sparse_pa(step: u64) -> Pa {
    PINNABLE + step * LEVEL_3_SPAN
}

pub fn check() -> Result<(), Error> {
    let pinned = until_full(|step| memory::page_pin(sparse_pa(step), PageType::Rw));
    // Up to three more tables are of level 2.
    assert!((boot::table_budget() - 3..=boot::table_budget()).contains(&pinned), "{pinned}");
    assert_eq!(memory::page_unpin(sparse_pa(pinned)), Err(Error::InvalidPadd));
    (0..pinned).map(sparse_pa).try_for_each(memory::page_unpin)?;

    let mapped = until_full(|step| map(sparse_va(step)));
    assert_eq!(mapped + mapped.div_ceil(512), boot::table_budget());
    assert_eq!(memory::read(sparse_va(mapped)), Err(Error::InvalidVadd));
    assert_eq!(memory::page_pin(pa(0), PageType::Rw), Err(Error::OutOfMemory));
    // The model's errors come first, and what needs no table still works.
    assert_eq!(map(sparse_va(0)), Err(Error::VaddInUse));
    map(sparse_va(0).plus_pages(1))?;
    memory::del(sparse_va(0).plus_pages(1))?;

    // With one table left, a call that needs two must not keep the one.
    memory::del(sparse_va(1))?;
    let far = Va(100 * LEVEL_2_SPAN);
    assert_eq!(map(far), Err(Error::OutOfMemory));
    assert_eq!(memory::read(far), Err(Error::InvalidVadd));
    map(sparse_va(1))?;

    for va in (0..mapped).map(sparse_va) {
        assert_eq!(memory::read(va), Ok(boot::info().version));
        memory::del(va)?;
    }
    Ok(())
}

/// Every page of the quota can be mapped, arrives zeroed, and is distinct from the others.
pub fn whole_quota() -> Result<(), Error> {
    for _ in 0..2 {
        let count = until_full(|page| {
            assert_eq!(pages::leftover(pages::acquire(page)?), Ok(None), "page {page}");
            memory::write(va(page), !page)
        });
        assert_eq!(count, boot::quota());
        assert_eq!(memory::page_pin(pa(count), PageType::Pt), Err(Error::OutOfMemory));
        for page in 0..count {
            assert_eq!(memory::read(va(page)), Ok(!page));
            pages::release(page)?;
        }
    }
    Ok(())
}

/// A page stays in use however many times it is mapped: more than 16 bits can count.
pub fn many_mappings() -> Result<(), Error> {
    const MAPPINGS: u64 = (1 << 16) + 1;
    memory::page_pin(pa(0), PageType::Rw)?;
    for count in 1..=MAPPINGS {
        memory::new(va(count), pa(0), Flags::READ_ONLY)?;
        if count.is_power_of_two() {
            assert_eq!(memory::page_unpin(pa(0)), Err(Error::PageInUse), "{count} mappings");
        }
    }
    for count in (1..=MAPPINGS).rev() {
        if count.is_power_of_two() {
            assert_eq!(memory::page_unpin(pa(0)), Err(Error::PageInUse), "{count} mappings");
        }
        memory::del(va(count))?;
    }
    memory::page_unpin(pa(0))
}
