//! How long one guest can keep another waiting: the one that waits, and those that never yield.

use tabique_guest::abi::call::{Call, MAX_BATCH, MAX_CONSOLE_WRITE};
use tabique_guest::layout::FIRST_TABLE;
use tabique_guest::{Error, Pa, PageType, call, cpu, memory, yield_now};
use tabique_kernels::pages::{LEVEL_2_SPAN, LEVEL_3_SPAN, pa};

use crate::calls::fill;
use crate::clock::instructions;
use crate::{Mean, Setting};

/// Yields until the other guest and its memory have gone, and gives the longest wait for a turn.
pub fn longest_wait(_: &Setting) -> Result<Mean, Error> {
    /// A tenth of the shortest slice. The other guest's last turn may be this short, but no other.
    const SHORT: u64 = 10_000;
    const SHORT_WAITS_WHEN_ALONE: u32 = 8;
    let (mut longest, mut short_waits) = (0, 0);
    while short_waits < SHORT_WAITS_WHEN_ALONE {
        let began = cpu::counter();
        yield_now();
        let wait = instructions(cpu::counter() - began);
        longest = longest.max(wait);
        short_waits = if wait < SHORT { short_waits + 1 } else { 0 };
    }
    Ok(Mean(longest, 1))
}

/// Makes no call for `rounds` rounds: the wait that any busy guest causes.
pub fn spin(it: &Setting) -> Result<Mean, Error> {
    (0..it.rounds).for_each(|round| _ = core::hint::black_box(round));
    Ok(Mean(it.rounds, 1))
}

/// Full batches of pins, then of unpins. Every fourth entry makes or frees a table.
pub fn pin_batches(it: &Setting) -> Result<Mean, Error> {
    let page = |index| Pa(LEVEL_2_SPAN + index * LEVEL_3_SPAN / 4);
    for _ in 0..it.rounds {
        run(|index| Call::PagePin { pa: page(index), page_type: PageType::Rw })?;
        run(|index| Call::PageUnpin { pa: page(index) })?;
    }
    Ok(Mean(2 * it.rounds * MAX_BATCH, 1))
}

pub fn lswitch_batches(it: &Setting) -> Result<Mean, Error> {
    let tables = [pa(it.neighbour + 1), FIRST_TABLE];
    memory::page_pin(tables[0], PageType::Pt)?;
    for _ in 0..it.rounds {
        run(|index| Call::Lswitch { pa: tables[index as usize % 2] })?;
    }
    Ok(Mean(it.rounds * MAX_BATCH, 1))
}

/// Not inlined: the stack holds one batch, not two.
#[inline(never)]
fn run(entry: impl Fn(u64) -> Call) -> Result<(), Error> {
    let mut entries = [[0; 4]; _];
    fill(&mut entries, entry);
    memory::batch(&entries).map_err(|(_, error)| error)
}

pub fn flood(it: &Setting) -> Result<Mean, Error> {
    let text = [b'\n'; MAX_CONSOLE_WRITE as usize];
    (0..it.rounds).try_for_each(|_| call::console_write(&text))?;
    Ok(Mean(it.rounds * MAX_CONSOLE_WRITE, 1))
}
