//! What the witness tells the host.

use crate::arm::Cache;
use crate::wire::wire;
use crate::{Finding, Observation, Simulated, Wire};

#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    /// The first message: the witness sees the machine, which has these caches.
    Watching(Vec<Cache>),
    /// The simulated TLBs and caches, when the console had sent this many bytes.
    Picture(u64, Simulated),
    /// More of the observer's accesses.
    Observed(Vec<Observation>),
    /// The last message.
    Found(Finding),
}

wire!(enum Message { 0: Watching(caches), 1: Picture(at, state), 2: Observed(list), 3: Found(it) });

impl Message {
    /// Its length, and then itself.
    pub fn frame(&self) -> Vec<u8> {
        let mut frame = vec![0; 8];
        self.put(&mut frame);
        let length = frame.len() as u64 - 8;
        frame[..8].copy_from_slice(&length.to_le_bytes());
        frame
    }

    /// Takes the first frame from `bytes`, if all of it is there.
    pub fn unframe(bytes: &mut &[u8]) -> Option<Self> {
        let mut rest = *bytes;
        let length = u64::take(&mut rest)?;
        let (mut frame, rest) = rest.split_at_checked(usize::try_from(length).ok()?)?;
        *bytes = rest;
        Self::take(&mut frame)
    }
}
