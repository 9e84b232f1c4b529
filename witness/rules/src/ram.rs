//! The machine's RAM, which other threads write while the witness reads it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::PAGE;

#[derive(Clone, Copy)]
pub struct Ram<'a> {
    /// The machine address of the first word.
    pub start: u64,
    pub words: &'a [AtomicU64],
}

impl Ram<'_> {
    /// The aligned word that holds `ma`, if that is RAM.
    pub(crate) fn word(&self, ma: u64) -> Option<u64> {
        let word = self.words.get((ma.wrapping_sub(self.start) / 8) as usize)?;
        Some(u64::from_le(word.load(Relaxed)))
    }

    pub(crate) fn contains(&self, ma: u64) -> bool {
        ma.wrapping_sub(self.start) / 8 < self.words.len() as u64
    }

    /// The words of the frame at `ma`.
    pub(crate) fn frame(&self, ma: u64) -> impl Iterator<Item = u64> {
        (ma..ma + PAGE).step_by(8).map(|at| self.word(at).unwrap_or(0))
    }
}
