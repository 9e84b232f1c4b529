//! `batch` does each entry once, in order, and says how far it got.

use tabique_guest::abi::call::*;
use tabique_guest::{Error, Flags, PageType, Va, memory};
use tabique_kernels::pages::{self, pa, va};
use tabique_kernels::trusted;

use crate::smccc::answers;

fn pin(page: u64) -> [u64; 4] {
    Call::PagePin { pa: pa(page), page_type: PageType::Rw }.encode()
}

fn unpin(page: u64) -> [u64; 4] {
    Call::PageUnpin { pa: pa(page) }.encode()
}

fn map(at: u64, page: u64) -> [u64; 4] {
    Call::New { va: va(at), pa: pa(page), flags: Flags::WRITABLE }.encode()
}

fn unmap(at: u64) -> [u64; 4] {
    Call::Del { va: va(at) }.encode()
}

#[track_caller]
fn gives(buffer: u64, count: u64, result: Result<(), Error>, done: u64) {
    answers(BATCH, &[buffer, count], &[Error::status(result), done]);
}

pub fn check() -> Result<(), Error> {
    assert_eq!(memory::batch(&[pin(0), map(0, 0), map(0, 0), pin(1)]), Err((2, Error::VaddInUse)));
    assert_eq!(memory::batch(&[unmap(0), unpin(0), unpin(1)]), Err((2, Error::InvalidPadd)));

    let others = [VERSION, YIELD, EXIT, CONSOLE_WRITE, BATCH, PSCI_SYSTEM_OFF, 0].map(u64::from);
    for function in others.into_iter().chain([1 << 32 | u64::from(PAGE_PIN)]) {
        let entries = [pin(0), unpin(0), [function, pa(0).0, 0, 0], pin(0)];
        gives(entries.as_ptr() as u64, 4, Err(Error::BadArgument), 2);
    }

    const BUFFER_PAGES: u64 = 5;
    (0..BUFFER_PAGES).try_for_each(|page| pages::acquire(page).map(drop))?;
    longest_and_misaligned();
    an_entry_in_two_pages()?;
    if trusted() {
        let entries = [pin(9), unpin(9), map(9, 0)];
        gives(entries.as_ptr() as u64, 3, Err(Error::WrongTrust), 2);
    } else {
        each_entry_is_read_in_its_turn()?;
    }
    (0..BUFFER_PAGES).try_for_each(pages::release)
}

/// With a short slice these are preempted on the way. An entry done twice would be refused.
fn longest_and_misaligned() {
    let start = va(0) + 0x7e3;
    let load = |entry: fn(u64) -> [u64; 4]| {
        (0..MAX_BATCH).for_each(|index| pages::copy_to(start + 32 * index, &entry(index)));
    };
    load(|index| pin(10 + index));
    gives(start.0, MAX_BATCH, Ok(()), MAX_BATCH);
    load(|index| unpin(11 + index));
    gives(start.0, MAX_BATCH, Err(Error::InvalidPadd), MAX_BATCH - 1);
    load(|_| unpin(10));
    gives(start.0, MAX_BATCH, Err(Error::InvalidPadd), 1);
}

/// It is cut after each of its bytes in turn. The page that was pinned after the first is full of
/// ones, so an entry that went on in the neighbouring frame would be refused.
fn an_entry_in_two_pages() -> Result<(), Error> {
    for page in 0..3 {
        pages::words(va(page)).try_for_each(|word| memory::write(word, u64::MAX))?;
    }
    let put_second = |page| memory::new(va(1), pa(page), Flags::WRITABLE);
    memory::del(va(1)).and_then(|()| put_second(3))?;
    let entries = if trusted() {
        [pin(8), pin(9), unpin(8), unpin(9)]
    } else {
        [pin(9), map(9, 9), unmap(9), unpin(9)]
    };
    for in_first_page in 1..32 {
        let start = Va(va(1).0 - 32 - in_first_page);
        pages::copy_to(start, entries.as_flattened());
        gives(start.0, 4, Ok(()), 4);
    }
    if trusted() {
        memory::del(va(1))?;
    } else {
        // The entry before it takes away its second half.
        let start = Va(va(1).0 - 32 - 24);
        pages::copy_to(start, [unmap(1), pin(9)].as_flattened());
        gives(start.0, 2, Err(Error::InvalidVadd), 1);
    }
    assert_eq!(memory::page_unpin(pa(9)), Err(Error::InvalidPadd));
    put_second(1)
}

/// The first two entries put another page under the third.
fn each_entry_is_read_in_its_turn() -> Result<(), Error> {
    let start = Va(va(1).0 - 64);
    pages::copy_to(start, [unmap(1), map(1, 2), pin(8)].as_flattened());
    pages::copy_to(va(2), &pin(9));
    gives(start.0, 3, Ok(()), 3);
    assert_eq!(memory::page_unpin(pa(8)), Err(Error::InvalidPadd));
    memory::page_unpin(pa(9))?;
    memory::del(va(1))?;
    memory::new(va(1), pa(1), Flags::WRITABLE)
}
