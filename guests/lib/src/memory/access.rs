//! Loads and stores that may abort. Nothing is looked up: the error is what the hardware reports.

use crate::layout::LOWER_HALF_END;
use crate::{Error, Exception, Va};

#[repr(C)]
struct Loaded {
    aborted: u64,
    value: u64,
}

unsafe extern "C" {
    fn tabique_load(va: Va) -> Loaded;
    fn tabique_store(va: Va, value: u64) -> u64;
}

/// Loads the word at `va`, which is in the lower half and a multiple of 8.
#[inline]
pub fn read(va: Va) -> Result<u64, Error> {
    load(word(va)?).map_err(model_error)
}

/// Stores a word at `va`, which is in the lower half and a multiple of 8.
#[inline]
pub fn write(va: Va, value: u64) -> Result<(), Error> {
    // SAFETY: no Rust object lives in the lower half.
    unsafe { store(word(va)?, value) }.map_err(model_error)
}

/// Loads 8 bytes from any address. A stage-2 fault is not recoverable: it stops the guest.
#[inline]
pub fn load(va: Va) -> Result<u64, Exception> {
    // SAFETY: a load changes nothing, and the vectors recover from this one.
    let Loaded { aborted, value } = unsafe { tabique_load(va) };
    if aborted == 0 { Ok(value) } else { Err(Exception::last()) }
}

/// Stores 8 bytes at any address. A stage-2 fault is not recoverable: it stops the guest.
///
/// # Safety
///
/// If the store succeeds, it must not change a Rust object or a live table.
#[inline]
pub unsafe fn store(va: Va, value: u64) -> Result<(), Exception> {
    // SAFETY: the vectors recover from this store, and the caller vouches for its target.
    if unsafe { tabique_store(va, value) } == 0 { Ok(()) } else { Err(Exception::last()) }
}

#[inline]
fn word(va: Va) -> Result<Va, Error> {
    if va < LOWER_HALF_END && va.0.is_multiple_of(8) { Ok(va) } else { Err(Error::BadArgument) }
}

#[cold]
fn model_error(exception: Exception) -> Error {
    exception.error().unwrap_or_else(|| panic!("{exception}"))
}
