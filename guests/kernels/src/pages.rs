//! Numbered pages: every built-in guest uses the same addresses, so that any mix-up shows.

use tabique_guest::{Error, Flags, PAGE_SIZE, Pa, PageType, Va, layout, memory};

/// What one level-3 table maps.
pub const LEVEL_3_SPAN: u64 = 512 * PAGE_SIZE;
/// What one level-2 table maps.
pub const LEVEL_2_SPAN: u64 = 512 * LEVEL_3_SPAN;
/// Where QEMU's RAM starts, which holds the hypervisor and every guest.
pub const MACHINE_RAM: Pa = Pa(0x4000_0000);

/// The `pa` of page `number`.
pub const fn pa(number: u64) -> Pa {
    layout::PINNABLE.plus_pages(number)
}

/// The `va` of page `number`.
pub const fn va(number: u64) -> Va {
    Va(0x40_0000).plus_pages(number)
}

/// Pins page `number` and maps it, writable.
pub fn acquire(number: u64) -> Result<Va, Error> {
    memory::page_pin(pa(number), PageType::Rw)?;
    memory::new(va(number), pa(number), Flags::WRITABLE)?;
    Ok(va(number))
}

/// Undoes [`acquire`].
pub fn release(number: u64) -> Result<(), Error> {
    memory::del(va(number))?;
    memory::page_unpin(pa(number))
}

/// The address of each word in a page.
pub fn words(page: Va) -> impl Iterator<Item = Va> {
    (0..PAGE_SIZE / 8).map(move |index| page + 8 * index)
}

/// The first word of a page that is not zero.
pub fn leftover(page: Va) -> Result<Option<u64>, Error> {
    words(page).map(memory::read).find(|word| *word != Ok(0)).transpose()
}

/// Stores `words` from `start` on, which may have any alignment.
pub fn copy_to(start: Va, words: &[u64]) {
    assert!(start < layout::RESERVED);
    for (index, &word) in (0..).zip(words) {
        // SAFETY: no Rust object lives in the lower half.
        unsafe { memory::store(start + 8 * index, word) }.expect("the buffer is mapped");
    }
}

/// Repeats `step` with 0, 1, 2, ... until it runs out of memory, and returns how many succeeded.
pub fn until_full(mut step: impl FnMut(u64) -> Result<(), Error>) -> u64 {
    let mut count = 0;
    loop {
        match step(count) {
            Ok(()) => count += 1,
            Err(Error::OutOfMemory) => return count,
            Err(other) => panic!("step {count} gave {other}, not out-of-memory"),
        }
    }
}
