//! What one guest's own accesses met in the simulated caches, in order.

use tabique_witness::arm::Cache;
use tabique_witness::{Culprit, Observation, Use};

#[derive(Default)]
pub struct Sequence {
    /// The first-level instruction cache, and then the data caches from the first level out.
    pub caches: Vec<Cache>,
    /// Its accesses, and between them a [`Use::Resume`] for each return from the hypervisor.
    pub steps: Vec<Observation>,
}

/// Where an access can hit or miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Tlb,
    Cache(Cache),
}

impl Level {
    pub fn name(self) -> String {
        match self {
            Self::Tlb => "the TLB".into(),
            Self::Cache(cache) => cache.name(),
        }
    }

    pub fn sets(self) -> u32 {
        match self {
            Self::Tlb => Observation::TLB_SETS,
            Self::Cache(cache) => cache.sets,
        }
    }

    pub fn set_of(self, access: &Observation) -> u32 {
        match self {
            Self::Tlb => access.tlb_set(),
            Self::Cache(cache) => cache.set_of(access.ma),
        }
    }
}

impl Sequence {
    /// How many accesses there are among the first `steps`.
    pub fn accesses_in(&self, steps: usize) -> usize {
        self.steps[..steps].iter().filter(|step| step.usage != Use::Resume).count()
    }

    pub fn accesses(&self) -> usize {
        self.accesses_in(self.steps.len())
    }

    /// The caches that an access of this `usage` goes through, in order.
    pub fn path(&self, usage: Use) -> impl Iterator<Item = Cache> {
        let is_fetch = usage == Use::Fetch;
        self.caches.iter().copied().filter(move |it| it.level > 0 || it.instructions == is_fetch)
    }

    /// The cache that the processors share.
    pub fn last_level(&self) -> Level {
        self.caches.last().map_or(Level::Tlb, |cache| Level::Cache(*cache))
    }

    /// Why `access` missed `level`, if it did.
    pub fn miss(&self, access: &Observation, level: Level) -> Option<Culprit> {
        let Level::Cache(cache) = level else {
            return access.missed_tlb.then(|| access.tlb_culprit());
        };
        let depth = self.path(access.usage).take(access.misses.into()).position(|it| it == cache);
        depth.map(|depth| access.culprits[depth])
    }
}
