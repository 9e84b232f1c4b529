//! The hypervisor reads a buffer only if the caller can read all of it.

use tabique_guest::abi::call::{BATCH, CONSOLE_WRITE, Call, MAX_CONSOLE_WRITE};
use tabique_guest::layout::{FIRST_TABLE, RESERVED, TABLE_WINDOW, kernel_va};
use tabique_guest::{Error, Flags, PAGE_SIZE, PageType, Va, boot, memory};
use tabique_kernels::pages::{self, MACHINE_RAM, pa, va};
use tabique_kernels::{hvc, trusted};

use crate::ask;

const ENTRY_BYTES: u64 = 32;

/// Neither call may use any of the 64 bytes at `start`. The test that boots this looks for output.
#[track_caller]
fn unreadable(start: u64) {
    assert_eq!(ask(CONSOLE_WRITE, [start, 2 * ENTRY_BYTES, 0]), Err(Error::InvalidVadd));
    assert_eq!(hvc(BATCH, [start, 2, 0])[..2], [Error::InvalidVadd as u64, 0]);
    assert_eq!(ask(CONSOLE_WRITE, [start, 0, 0]), Ok(()));
    assert_eq!(hvc(BATCH, [start, 0, 0])[..2], [0, 0]);
}

pub fn check() -> Result<(), Error> {
    pages::acquire(0)?;
    let last_entry = Va(va(1).0 - ENTRY_BYTES);
    let [function, a, b, _] = Call::PagePin { pa: pa(9), page_type: PageType::Rw }.encode();
    pages::copy_to(last_entry, &[function, a, b, u64::from_le_bytes(*b"\nLEAKED\n")]);

    // Only the first half is mapped; only the second; all but one byte; then a table follows.
    unreadable(last_entry.0);
    unreadable(va(0).0 - ENTRY_BYTES);
    unreadable(va(1).0 - 2 * ENTRY_BYTES + 1);
    memory::new(va(1), FIRST_TABLE, Flags::READ_ONLY)?;
    unreadable(last_entry.0);
    memory::del(va(1))?;

    let top = Va(RESERVED.0 - PAGE_SIZE);
    memory::new(top, pa(0), Flags::READ_ONLY)?;
    unreadable(RESERVED.0 - ENTRY_BYTES);
    memory::del(top)?;
    // It wraps round, to a page that is mapped.
    memory::new(Va(0), pa(0), Flags::READ_ONLY)?;
    unreadable(ENTRY_BYTES.wrapping_neg());
    unreadable(u64::MAX);
    memory::del(Va(0))?;

    (39..64).for_each(|bit| unreadable(va(0).0 | 1 << bit));
    unreadable(MACHINE_RAM.0);
    unreadable(kernel_va(MACHINE_RAM).0);
    unreadable(kernel_va(boot::image().start).0 - ENTRY_BYTES);
    unreadable(kernel_va(boot::image().end).0.next_multiple_of(PAGE_SIZE) - ENTRY_BYTES);
    if !trusted() {
        [FIRST_TABLE, TABLE_WINDOW, pa(0)].into_iter().for_each(|pa| unreadable(kernel_va(pa).0));
    }
    assert_eq!(memory::page_unpin(pa(9)), Err(Error::InvalidPadd));

    across_pages()?;
    pages::release(0)
}

/// Neighbouring `va` need not be neighbours in memory.
fn across_pages() -> Result<(), Error> {
    memory::page_pin(pa(700), PageType::Rw)?;
    memory::new(va(1), pa(700), Flags::WRITABLE | Flags::USER)?;
    let start = Va(va(1).0 - 5);
    pages::copy_to(start, &[*b"across t", *b"wo pages", *b"\n_______"].map(u64::from_le_bytes));
    ask(CONSOLE_WRITE, [start.0, 17, 0])?;

    let mut longest = [u64::from_le_bytes(*b"01234567"); MAX_CONSOLE_WRITE as usize / 8];
    longest.iter_mut().skip(7).step_by(8).for_each(|end| *end = u64::from_le_bytes(*b"0123456\n"));
    pages::copy_to(va(0) + 3, &longest);
    ask(CONSOLE_WRITE, [va(0).0 + 3, MAX_CONSOLE_WRITE, 0])?;
    memory::del(va(1))?;
    memory::page_unpin(pa(700))
}
