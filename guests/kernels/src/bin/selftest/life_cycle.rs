//! Pages and tables, from pin to unpin and round again.

use tabique_guest::layout::{BOOT_INFO, FIRST_TABLE, IMAGE, PINNABLE, RESERVED};
use tabique_guest::{Error, Flags, PAGE_SIZE, Pa, PageType, boot, memory};
use tabique_kernels::pages::{self, pa, va};

pub fn check() -> Result<(), Error> {
    (0..4).try_for_each(|_| a_page_forgets_its_type_and_contents())?;
    refusals_keep_no_reference()?;
    boot_area()
}

fn a_page_forgets_its_type_and_contents() -> Result<(), Error> {
    // As a table, these words would be valid descriptors.
    assert_eq!(pages::leftover(pages::acquire(0)?), Ok(None));
    pages::words(va(0)).try_for_each(|word| memory::write(word, pa(0).0 | 0x403))?;
    assert_eq!(memory::lswitch(pa(0)), Err(Error::WrongPageType));
    pages::release(0)?;

    memory::page_pin(pa(0), PageType::Pt)?;
    memory::lswitch(pa(0))?;
    assert_eq!(memory::read(va(0)), Err(Error::InvalidVadd));
    assert_eq!(memory::page_unpin(pa(0)), Err(Error::PageInUse));
    memory::lswitch(FIRST_TABLE)?;

    // Such an entry faults on every use, yet it is a mapping like any other.
    memory::new(va(0), pa(0), Flags::WRITABLE)?;
    assert_eq!(memory::read(va(0)), Err(Error::WrongPageType));
    assert_eq!(memory::new(va(0), BOOT_INFO, Flags::READ_ONLY), Err(Error::VaddInUse));
    assert_eq!(memory::page_unpin(pa(0)), Err(Error::PageInUse));
    memory::del(va(0))?;
    assert_eq!(memory::read(va(0)), Err(Error::InvalidVadd));
    memory::page_unpin(pa(0))?;
    assert_eq!(memory::lswitch(pa(0)), Err(Error::InvalidPadd));
    Ok(())
}

fn refusals_keep_no_reference() -> Result<(), Error> {
    pages::acquire(0)?;
    memory::page_pin(pa(1), PageType::Pt)?;
    for page in [pa(0), pa(1)] {
        assert_eq!(memory::new(va(0), page, Flags::WRITABLE), Err(Error::VaddInUse));
        assert_eq!(memory::page_pin(page, PageType::Pt), Err(Error::PaddInUse));
    }
    assert_eq!(memory::new(RESERVED, pa(0), Flags::WRITABLE), Err(Error::NoAccessVaOs));
    assert_eq!(memory::del(RESERVED), Err(Error::NoAccessVaOs));
    assert_eq!(memory::del(va(1)), Err(Error::InvalidVadd));

    // A mapping counts in a table that is not current, and keeps that table too.
    memory::lswitch(pa(1))?;
    memory::new(va(5), pa(0), Flags::READ_ONLY)?;
    memory::lswitch(FIRST_TABLE)?;
    memory::del(va(0))?;
    assert_eq!([pa(0), pa(1)].map(memory::page_unpin), [Err(Error::PageInUse); 2]);
    memory::lswitch(pa(1))?;
    memory::del(va(5))?;
    memory::lswitch(FIRST_TABLE)?;
    [pa(0), pa(1)].into_iter().try_for_each(memory::page_unpin)
}

fn boot_area() -> Result<(), Error> {
    let last = Pa(boot::image().end.0 - 1).page();
    for page in [FIRST_TABLE, BOOT_INFO, IMAGE, last] {
        assert_eq!(memory::page_pin(page, PageType::Rw), Err(Error::PaddInUse));
        assert_eq!(memory::page_unpin(page), Err(Error::PageInUse));
        memory::new(va(0), page, Flags::READ_ONLY)?;
        memory::del(va(0))?;
    }
    for hole in [BOOT_INFO.plus_pages(1), last.plus_pages(1), Pa(PINNABLE.0 - PAGE_SIZE)] {
        assert_eq!(memory::page_pin(hole, PageType::Rw), Err(Error::PaddInUse));
        assert_eq!(memory::page_unpin(hole), Err(Error::InvalidPadd));
        assert_eq!(memory::new(va(0), hole, Flags::READ_ONLY), Err(Error::InvalidPadd));
    }
    Ok(())
}

/// One `va` means another page in each of a few tables, while 255 ASIDs go round among many more.
pub fn more_tables_than_asids() -> Result<(), Error> {
    const TABLES: u64 = 270;
    const WITH_A_PAGE: u64 = 20;
    let data = |table| pa(TABLES + table);
    let visit = |table| {
        memory::lswitch(pa(table))?;
        let expected = if table < WITH_A_PAGE { Ok(table) } else { Err(Error::InvalidVadd) };
        assert_eq!(memory::read(va(0)), expected);
        Ok(())
    };

    for table in 0..TABLES {
        memory::page_pin(pa(table), PageType::Pt)?;
        if table < WITH_A_PAGE {
            memory::lswitch(pa(table))?;
            memory::page_pin(data(table), PageType::Rw)?;
            memory::new(va(0), data(table), Flags::WRITABLE)?;
            memory::write(va(0), table)?;
        }
        visit(table)?;
    }
    for table in 0..TABLES {
        visit(table)?;
        if table < WITH_A_PAGE {
            visit((table + 7) % WITH_A_PAGE)?;
        }
    }
    for table in 0..WITH_A_PAGE {
        visit(table)?;
        memory::del(va(0))?;
        memory::page_unpin(data(table))?;
    }
    memory::lswitch(FIRST_TABLE)?;
    (0..TABLES).map(pa).try_for_each(memory::page_unpin)
}
