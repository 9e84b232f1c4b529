//! Frames, page tables, and the five memory operations of the model.
//!
//! An operation checks every condition first and then commits, so a refusal has nothing to undo.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

mod asids;
mod blocks;
pub mod colours;
pub mod descriptor;
pub mod frames;
mod load;
pub mod machine;
mod moves;
mod operations;
pub mod pool;
mod records;
mod store;
mod sweep;
mod teardown;
#[cfg(test)]
mod tests;
pub mod tree;

use tabique_abi::layout::TABLE_WINDOW;
use tabique_abi::{GuestId, Kind, Ma, Pa, Switch};

use self::asids::Asids;
use self::colours::Colours;
use self::descriptor::Stage2Pages;
use self::frames::Supply;
use self::pool::Pool;
use self::tree::Tree;

pub use self::load::{Roots, Terms};
pub use self::machine::{Machine, Op, Tlb};
pub use self::sweep::Sweep;

/// One guest's memory. An unmodified guest's frames never change, so each of its virtual processors has a copy.
#[derive(Clone)]
pub struct Memory {
    id: GuestId,
    kind: Kind,
    switch: Switch,
    /// Its p2m: the stage-2 table itself.
    p2m: Tree,
    pub stage2: Stage2Pages,
    /// An untrusted guest's current stage-1 table, which is the model's `curr_page`.
    current: Tree,
    /// The ASID that `current` runs under.
    asid: u8,
    asids: Asids,
    /// Where the lower levels of both come from.
    pool: Pool,
    /// How many of the pool's first frames are its store.
    store_pages: u64,
    supply: Supply,
    /// Whether another processor's TLB may hold its entries.
    strays: bool,
    /// Whether it has several virtual processors.
    is_shared: bool,
    /// How many more pages it may pin.
    quota_left: u64,
    /// How far teardown has come.
    released: Pa,
}

impl Memory {
    /// The frame behind any `pa`.
    #[inline(never)]
    pub fn translate<M: Machine>(&self, pa: Pa) -> Option<Ma> {
        let walk = (pa.0 < tree::ADDRESS_END).then(|| self.p2m.walk_to_leaf::<M>(pa.0))?;
        walk.page().map(|first| Ma(first) + pa.0 % tree::span(walk.level))
    }

    /// Its stage-2 table.
    pub fn p2m(&self) -> Tree {
        self.p2m
    }

    /// The colours of all its frames.
    pub fn colours(&self) -> Colours {
        self.pool.colours()
    }

    /// Where its frames come from.
    pub fn supply(&self) -> Supply {
        self.supply
    }

    /// The stretch whose frames of its colours hold its tables and its store.
    pub fn table_frames(&self) -> core::ops::Range<Ma> {
        self.pool.frames()
    }
}

/// Stage 1 is walked through stage 2, so a stage-1 table needs a `pa`. It gets the one at its
/// place in the pool, which says nothing of where the pool is.
fn window_pa(pool: Ma, table: Ma) -> Pa {
    TABLE_WINDOW + (table.0 - pool.0)
}
