//! What the host tells the witness: the system as its user described it.

use crate::wire::wire;
use crate::{GuestId, PAGE};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct System {
    /// Where RAM starts, and its size.
    pub ram: (u64, u64),
    /// The address of the console's data register.
    pub console: u64,
    pub cpus: u8,
    /// The hypervisor carries the audit, which reads every guest's frames.
    pub audited: bool,
    /// Send pictures of the simulated TLBs and caches.
    pub pictures: bool,
    /// Send this guest's hits and misses.
    pub observer: Option<GuestId>,
    pub guests: Vec<Guest>,
}

wire!(System { ram, console, cpus, audited, pictures, observer, guests });

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Guest {
    pub name: String,
    pub kind: Kind,
    /// Its policy is `flush`.
    pub flush: bool,
    /// How many colours it has to itself; 0 if it shares.
    pub colours: u16,
    /// Its virtual processors.
    pub cpus: u8,
    /// Its first `pc`.
    pub entry: u64,
    /// Each page that its image is loaded into, in order: the `pa`, and the page's [`digest`].
    pub image: Vec<(u64, u64)>,
    /// The starts and ends of the `pa` that the hypervisor fills itself. All others start as zeros.
    pub filled: Vec<(u64, u64)>,
    /// The `pa` of the word that tells it its place in the system, if it is told.
    pub identity: Option<u64>,
}

wire!(Guest { name, kind, flush, colours, cpus, entry, image, filled, identity });

/// Who answers for a guest's stage 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    /// The hypervisor.
    #[default]
    Untrusted,
    /// The guest, and its mistakes are reported.
    Trusted,
    /// The guest, and they are not: real kernels put up with stale entries on purpose.
    Unmodified,
}

wire!(enum Kind { 0: Untrusted, 1: Trusted, 2: Unmodified });

/// A page's bytes in one word, which is 0 for a page of zeros.
pub fn digest(page: &[u8; PAGE as usize]) -> u64 {
    digest_words(page.as_chunks().0.iter().map(|bytes| u64::from_le_bytes(*bytes)))
}

/// Each step is one-to-one, so two pages that differ in one word never have the same digest.
pub(crate) fn digest_words(words: impl Iterator<Item = u64>) -> u64 {
    words.fold(0, |sum, word| (sum ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29))
}

impl Guest {
    /// The digest that the page at `pa` starts with, unless the hypervisor fills it.
    pub(crate) fn first_content(&self, pa: u64) -> Option<u64> {
        if self.filled.iter().any(|&(start, end)| (start..end).contains(&pa)) {
            return None;
        }
        let place = self.image.binary_search_by_key(&pa, |&(pa, _)| pa);
        Some(place.map_or(0, |place| self.image[place].1))
    }
}
