//! `batch`: many memory calls for one exit.

use tabique_abi::call::MAX_BATCH;
use tabique_abi::{Error, Va};

use super::buffer::Buffer;
use super::{Incomplete, serve};
use crate::devices::timer;
use crate::guests::System;

const ENTRY_BYTES: u64 = 32;

#[inline(always)]
pub(super) fn run(
    system: &mut System,
    entries: Va,
    count: u64,
    done: &mut u64,
) -> Result<(), Incomplete> {
    if count > MAX_BATCH {
        return Err(Error::BadArgument.into());
    }
    let entries = Buffer::claim(entries);
    // Once only, or the result would depend on where a slice happened to end.
    if *done == 0 {
        entries.check(count * ENTRY_BYTES)?;
    }
    while *done < count {
        // Translated afresh each time: an earlier entry may have unmapped it, or changed the table.
        serve(system, entries.read_words(*done * ENTRY_BYTES)?)?;
        *done += 1;
        if timer::expired() && *done < count {
            return Err(Incomplete::Preempted);
        }
    }
    Ok(())
}
