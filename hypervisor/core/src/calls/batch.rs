//! `batch`: many memory calls for one exit.

use crate::{Observer, Processor};
use tabique_abi::call::{DEL, MAX_BATCH, NEW};
use tabique_abi::{Error, Va};

use super::buffer::Buffer;
use super::{Incomplete, serve};
use tabique_arch::devices::timer;

const ENTRY_BYTES: u64 = 32;

#[inline(always)]
pub(super) fn run<O: Observer>(
    cpu: &mut Processor<O>,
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
        let [function, a, b, c] = entries.read_words(*done * ENTRY_BYTES)?;
        // A batch is mostly these two, so each is served by code of its own, with no second decoding.
        if function == NEW.into() {
            serve(cpu, [NEW.into(), a, b, c])?;
        } else if function == DEL.into() {
            serve(cpu, [DEL.into(), a, b, c])?;
        } else {
            serve_any(cpu, [function, a, b, c])?;
        }
        *done += 1;
        if timer::expired() && *done < count {
            return Err(Incomplete::Preempted);
        }
    }
    Ok(())
}

#[inline(never)]
fn serve_any<O: Observer>(cpu: &mut Processor<O>, words: [u64; 4]) -> Result<(), Error> {
    serve(cpu, words)
}
