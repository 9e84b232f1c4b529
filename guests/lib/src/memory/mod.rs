//! The model's memory actions, the same for both kinds of guest.
//!
//! An untrusted guest asks the hypervisor. A trusted one checks the same conditions in the same
//! order, and edits its own tables. Either way, a refused action changes nothing.
//!
//! The lower half is outside Rust's view of memory, which is why all this is safe. The exception
//! is a page of the image mapped writable there: like `/proc/self/mem`, it can change anything.

mod access;
mod trusted;

pub use access::{load, read, store, write};
use tabique_abi::call::{BATCH, Call, MAX_BATCH};

use crate::{Error, Flags, Kind, Pa, PageType, Va, boot, call};

/// Maps the pinned page `pa` at `va` in the current table.
#[inline]
pub fn new(va: Va, pa: Pa, flags: Flags) -> Result<(), Error> {
    perform(Call::New { va, pa, flags }.encode())
}

/// Unmaps `va` from the current table.
#[inline]
pub fn del(va: Va) -> Result<(), Error> {
    perform(Call::Del { va }.encode())
}

/// Makes the `PT` page `pa` the current table.
#[inline]
pub fn lswitch(pa: Pa) -> Result<(), Error> {
    perform(Call::Lswitch { pa }.encode())
}

/// Backs `pa` with a zeroed page, or an empty table.
#[inline]
pub fn page_pin(pa: Pa, page_type: PageType) -> Result<(), Error> {
    perform(Call::PagePin { pa, page_type }.encode())
}

/// Gives back the page at `pa`, which no table may map.
#[inline]
pub fn page_unpin(pa: Pa) -> Result<(), Error> {
    perform(Call::PageUnpin { pa }.encode())
}

/// Performs each of `entries`, made by [`Call::encode`], in one hypercall if the guest is untrusted.
///
/// It stops at the first that is refused, and returns that one's index with the error.
pub fn batch(entries: &[[u64; 4]]) -> Result<(), (usize, Error)> {
    if entries.len() as u64 > MAX_BATCH {
        return Err((0, Error::BadArgument));
    }
    if boot::kind() == Kind::Trusted {
        let mut entries = entries.iter().enumerate();
        return entries.try_for_each(|(done, &entry)| perform(entry).map_err(|why| (done, why)));
    }
    // SAFETY: an untrusted guest keeps no records of its pages.
    let [status, done, ..] =
        unsafe { call::raw([BATCH.into(), entries.as_ptr() as u64, entries.len() as u64, 0]) };
    call::result(status).map_err(|why| (done as usize, why))
}

#[inline(always)]
fn perform(words: [u64; 4]) -> Result<(), Error> {
    match boot::kind() {
        Kind::Trusted => trusted::perform(Call::decode(words)?),
        _ => hypercall(words),
    }
}

#[inline(always)]
fn hypercall(words: [u64; 4]) -> Result<(), Error> {
    // SAFETY: a trusted guest comes here only from the code that keeps its records.
    call::result(unsafe { call::raw(words) }[0])
}
