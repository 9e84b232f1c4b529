//! `console_write`.

use crate::{Observer, Processor};
use tabique_abi::call::MAX_CONSOLE_WRITE;
use tabique_abi::stream::Record;
use tabique_abi::{Error, Va};

use super::Incomplete;
use super::buffer::Buffer;
use tabique_arch::devices::{console, timer};

/// A UART is slow, so the timer is looked at after this many bytes.
const PIECE: u64 = 64;

pub(super) fn write<O: Observer>(
    cpu: &mut Processor<O>,
    text: Va,
    length: u64,
    done: &mut u64,
) -> Result<(), Incomplete> {
    if length > MAX_CONSOLE_WRITE {
        return Err(Error::BadArgument.into());
    }
    let text = Buffer::claim(text);
    text.check(length)?;
    while *done < length {
        let bytes = &mut [0; PIECE as usize][..PIECE.min(length - *done) as usize];
        text.read(*done, bytes)?;
        console::send(&Record::Console { guest: cpu.task.guest.id, bytes });
        *done += bytes.len() as u64;
        if timer::expired() && *done < length {
            return Err(Incomplete::Preempted);
        }
    }
    Ok(())
}
