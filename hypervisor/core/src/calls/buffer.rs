//! A guest's buffer, which is only a claim until the MMU has confirmed it.
//!
//! The hypervisor reads where the guest's kernel could, through both stages, and keeps no
//! reference to the guest's memory.

use tabique_abi::{Error, Ma, PAGE_SIZE, Va};

use tabique_arch::primitives::{copy_from, load};
use tabique_arch::translate::Translator;

pub struct Buffer {
    start: Va,
    translator: Translator,
}

impl Buffer {
    #[inline(always)]
    pub fn claim(start: Va) -> Self {
        Self { start, translator: Translator::borrow() }
    }

    #[inline(always)]
    fn locate(&self, offset: u64) -> Result<Ma, Error> {
        self.translator.readable(Va(self.start.0.wrapping_add(offset))).ok_or(Error::InvalidVadd)
    }

    /// Whether all `length` bytes can be read now.
    pub fn check(&self, length: u64) -> Result<(), Error> {
        let Some(last) = length.checked_sub(1) else { return Ok(()) };
        self.start.0.checked_add(last).ok_or(Error::InvalidVadd)?;
        let mut offset = 0;
        while offset < last {
            self.locate(offset)?;
            offset += PAGE_SIZE;
        }
        self.locate(last).map(drop)
    }

    pub fn read(&self, mut offset: u64, mut bytes: &mut [u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            let at = self.locate(offset)?;
            let (part, rest) =
                bytes.split_at_mut(bytes.len().min((PAGE_SIZE - at.offset()) as usize));
            copy_from(at, part);
            offset += part.len() as u64;
            bytes = rest;
        }
        Ok(())
    }

    /// Reads four little-endian words.
    #[inline(always)]
    pub fn read_words(&self, offset: u64) -> Result<[u64; 4], Error> {
        let at = self.locate(offset)?;
        if at.0.is_multiple_of(8) && at.offset() <= PAGE_SIZE - 32 {
            Ok([load(at), load(at + 8), load(at + 16), load(at + 24)])
        } else {
            self.gather_words(offset)
        }
    }

    #[cold]
    fn gather_words(&self, offset: u64) -> Result<[u64; 4], Error> {
        let mut words = [[0; 8]; 4];
        self.read(offset, words.as_flattened_mut())?;
        Ok(words.map(u64::from_le_bytes))
    }
}
