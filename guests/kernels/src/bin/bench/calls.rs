//! What each call costs. A trusted guest's memory actions are the guest library's, checks and all.

use tabique_guest::abi::call::{self, Call, MAX_BATCH};
use tabique_guest::layout::FIRST_TABLE;
use tabique_guest::{Error, Flags, Pa, PageType, Va, memory, yield_now};
use tabique_kernels::pages::{LEVEL_2_SPAN, pa, va};
use tabique_kernels::trusted;

use crate::clock::{Loops, hypercalls, library};
use crate::{Mean, Setting};

/// Nothing else lies in this gigabyte, so a page there needs a level-2 and a level-3 table.
const LONELY: u64 = 3 * LEVEL_2_SPAN;

pub fn version(it: &Setting) -> Result<Mean, Error> {
    Ok(Mean(hypercalls!(it.rounds, 0, [x0 = call::VERSION]).net(), it.rounds))
}

pub fn psci_version(it: &Setting) -> Result<Mean, Error> {
    Ok(Mean(hypercalls!(it.rounds, call::VERSION_1_1, [x0 = call::PSCI_VERSION]).net(), it.rounds))
}

pub fn console_write(it: &Setting) -> Result<Mean, Error> {
    let text = "\n".as_ptr() as u64;
    let loops = hypercalls!(it.rounds, 0, [x0 = call::CONSOLE_WRITE, x1 = text, x2 = 1u64]);
    Ok(Mean(loops.net(), it.rounds))
}

pub fn pin_unpin(it: &Setting) -> Result<Mean, Error> {
    pin_unpin_at(pa(it.neighbour + 1), it)
}

pub fn pin_unpin_cold(it: &Setting) -> Result<Mean, Error> {
    pin_unpin_at(Pa(LONELY), it)
}

fn pin_unpin_at(page: Pa, it: &Setting) -> Result<Mean, Error> {
    let loops = if trusted() {
        library(it.rounds, page, |page| {
            memory::page_pin(page, PageType::Rw)?;
            memory::page_unpin(page)
        })?
    } else {
        hypercalls!(
            it.rounds,
            0,
            [x0 = call::PAGE_PIN, x1 = page.0, x2 = PageType::Rw as u64],
            [x0 = call::PAGE_UNPIN, x1 = page.0]
        )
    };
    Ok(Mean(loops.net(), it.rounds))
}

pub fn new_del(it: &Setting) -> Result<Mean, Error> {
    new_del_at(va(it.neighbour + 1), it)
}

pub fn new_del_cold(it: &Setting) -> Result<Mean, Error> {
    new_del_at(Va(LONELY), it)
}

fn new_del_at(address: Va, it: &Setting) -> Result<Mean, Error> {
    let page = pa(it.neighbour);
    let loops = if trusted() {
        library(it.rounds, (address, page), |(address, page)| {
            memory::new(address, page, Flags::WRITABLE)?;
            memory::del(address)
        })?
    } else {
        hypercalls!(
            it.rounds,
            0,
            [x0 = call::NEW, x1 = address.0, x2 = page.0, x3 = Flags::WRITABLE.0],
            [x0 = call::DEL, x1 = address.0]
        )
    };
    Ok(Mean(loops.net(), it.rounds))
}

/// A full batch: its first half maps consecutive addresses, and its second half unmaps them.
pub fn new_del_batch(it: &Setting) -> Result<Mean, Error> {
    const PAIRS: u64 = MAX_BATCH / 2;
    let mut entries = [[0; 4]; _];
    fill(&mut entries, |index| {
        let va = va(it.neighbour + 1 + index % PAIRS);
        match index {
            ..PAIRS => Call::New { va, pa: pa(it.neighbour), flags: Flags::WRITABLE },
            _ => Call::Del { va },
        }
    });
    let (rounds, buffer) = (it.rounds.div_ceil(PAIRS), entries.as_ptr() as u64);
    let loops = hypercalls!(rounds, 0, [x0 = call::BATCH, x1 = buffer, x2 = MAX_BATCH]);
    Ok(Mean(loops.net(), rounds * PAIRS))
}

/// Writes a full batch in place: the stack has no room for a copy.
pub fn fill(entries: &mut [[u64; 4]; MAX_BATCH as usize], call: impl Fn(u64) -> Call) {
    (0..).zip(entries).for_each(|(index, entry)| *entry = call(index).encode());
}

/// A page's whole life, `rounds` times, for the host to time.
pub fn churn(it: &Setting) -> Result<Mean, Error> {
    let (address, page) = (va(it.neighbour + 1), pa(it.neighbour + 1));
    for _ in 0..it.rounds {
        memory::page_pin(page, PageType::Rw)?;
        memory::new(address, page, Flags::WRITABLE)?;
        memory::del(address)?;
        memory::page_unpin(page)?;
    }
    Ok(Mean(it.rounds, 1))
}

/// The calls of [`churn`], a full batch of them in each round.
pub fn churn_batches(it: &Setting) -> Result<Mean, Error> {
    let (va, pa) = (va(it.neighbour + 1), pa(it.neighbour + 1));
    let calls = [
        Call::PagePin { pa, page_type: PageType::Rw },
        Call::New { va, pa, flags: Flags::WRITABLE },
        Call::Del { va },
        Call::PageUnpin { pa },
    ];
    let mut entries = [[0; 4]; _];
    fill(&mut entries, |index| calls[index as usize % calls.len()]);
    for _ in 0..it.rounds {
        memory::batch(&entries).map_err(|(_, error)| error)?;
    }
    Ok(Mean(it.rounds, 1))
}

/// To and fro between two tables, so that every call changes the current one.
pub fn lswitch(it: &Setting) -> Result<Mean, Error> {
    let other = pa(it.neighbour + 1);
    memory::page_pin(other, PageType::Pt)?;
    let there_and_back =
        |(there, back)| memory::lswitch(there).and_then(|()| memory::lswitch(back));
    // A table's first use may give it an ASID.
    there_and_back((other, FIRST_TABLE))?;
    let loops = if trusted() {
        library(it.rounds, (other, FIRST_TABLE), there_and_back)?
    } else {
        hypercalls!(
            it.rounds,
            0,
            [x0 = call::LSWITCH, x1 = other.0],
            [x0 = call::LSWITCH, x1 = FIRST_TABLE.0]
        )
    };
    memory::page_unpin(other)?;
    Ok(Mean(loops.net(), 2 * it.rounds))
}

/// Every other guest is a [`partner`], so a round holds one yield and one loop of each guest.
pub fn yield_one_way(it: &Setting) -> Result<Mean, Error> {
    // The partners start, and reach their loops.
    yield_now();
    let Loops { full, empty } = yields(it.rounds);
    Ok(Mean(full - it.guests * empty, it.guests * it.rounds))
}

/// Yields for as long as [`yield_one_way`] does.
pub fn partner(it: &Setting) -> Result<Mean, Error> {
    yields(it.rounds + 1);
    Ok(Mean(it.rounds + 1, 1))
}

fn yields(rounds: u64) -> Loops {
    hypercalls!(rounds, 0, [x0 = call::YIELD])
}
