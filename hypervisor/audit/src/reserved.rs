//! `new_hyper`, `del_hyper`, `read_hyper` and `write_hyper`, for scenarios on the checked build.
//!
//! A `PT` page's reserved entries live apart from it, in the EL2 format, where no guest can see or
//! use them. For an access they are hung into EL2's own map, whose last gigabyte is kept for that.

use alloc::collections::BTreeMap;

use spin::Mutex;
use tabique_abi::call::page_va;
use tabique_abi::layout::{RESERVED, SCRATCH_PAGES};
use tabique_abi::step::{Operation, Outcome, Step};
use tabique_abi::{Error, GuestId, Ma, Pa, Va};

use crate::Audit;
use crate::view::System;
use tabique_arch::image;
use tabique_arch::primitives::load;
use tabique_arch::primitives::{invalidate_el2, store};
use tabique_arch::translate::Translator;
use tabique_memory::descriptor::{self, El2, INVALID};
use tabique_memory::frames::{Frames, Records, Unreachable};
use tabique_memory::pool::Pool;
use tabique_memory::tree::{self, Tree};
use tabique_memory::{Machine, Op};

/// The owner in the records of these frames. No guest has this id.
pub const OWNER: GuestId = GuestId::MAX;
/// How many tables all reserved entries together may take.
const TABLE_BUDGET: u64 = 512;

struct Reserved {
    pool: Pool,
    scratch: [Ma; SCRATCH_PAGES as usize],
    /// By guest and `PT` page.
    trees: BTreeMap<(GuestId, Pa), Tree>,
}

static RESERVED_ENTRIES: Mutex<Option<Reserved>> = Mutex::new(None);

pub fn prepare(frames: &Frames) {
    *RESERVED_ENTRIES.lock() =
        Pool::new(frames, frames.supply(0, 0), OWNER, SCRATCH_PAGES + TABLE_BUDGET).map(
            |mut pool| {
                let scratch = core::array::from_fn(|_| pool.take::<Audit>(&frames.records).frame());
                Reserved { pool, scratch, trees: BTreeMap::new() }
            },
        );
}

pub fn scratch_pages() -> impl Iterator<Item = Ma> {
    RESERVED_ENTRIES.lock().as_ref().map(|reserved| reserved.scratch).into_iter().flatten()
}

/// The level-1 table of the reserved entries of a guest's `PT` page.
pub fn root(guest: GuestId, table: Pa) -> Option<Ma> {
    Some(RESERVED_ENTRIES.lock().as_ref()?.trees.get(&(guest, table))?.root)
}

/// Does a `hyper` step in the active guest's current table.
pub fn perform(system: &System, step: Step) -> Outcome {
    let table = (system.active, Pa(descriptor::address(Audit::ttbr0())));
    match RESERVED_ENTRIES
        .lock()
        .as_mut()
        .map(|reserved| reserved.perform(&system.frames.records, table, step))
    {
        Some(result) => result.unwrap_or_else(Outcome::Refused),
        None => Outcome::Refused(Error::OutOfMemory),
    }
}

/// The active guest has unpinned `pa`. If that was a table, its reserved entries go with it.
pub fn forget(system: &System, pa: Pa) {
    let mut guard = RESERVED_ENTRIES.lock();
    let Some(reserved) = guard.as_mut() else { return };
    let Some(tree) = reserved.trees.remove(&(system.active, pa)) else { return };
    let records = &system.frames.records;
    let mut va = RESERVED;
    while records.of(tree.root).entries() != 0 {
        let level = tree.walk::<Audit>(va.0).level;
        // Most addresses have no entry to delete.
        let _ = reserved.del(records, tree, va);
        va = Va((va.0 + 1).next_multiple_of(tree::span(level)));
    }
    reserved.pool.give_back(records, Unreachable::vouch(tree.root));
}

impl Reserved {
    fn perform(
        &mut self,
        records: &Records,
        table: (GuestId, Pa),
        step: Step,
    ) -> Result<Outcome, Error> {
        let (va, argument) = (page_va(step.arguments[0])?, step.arguments[1]);
        if va < RESERVED {
            return Err(Error::NoAccessVaHyp);
        }
        if step.operation == Operation::HyperNew {
            return self.new_mapping(records, table, va, argument).map(|()| Outcome::Done);
        }
        let tree = *self.trees.get(&table).ok_or(Error::InvalidVadd)?;
        match step.operation {
            Operation::HyperDel => self.del(records, tree, va).map(|()| Outcome::Done),
            Operation::HyperWrite => {
                access(tree, va, |word| store(word, argument)).map(|()| Outcome::Done)
            }
            _ => access(tree, va, load).map(Outcome::Value),
        }
    }

    fn new_mapping(
        &mut self,
        records: &Records,
        table: (GuestId, Pa),
        va: Va,
        scratch: u64,
    ) -> Result<(), Error> {
        let frame = *self.scratch.get(scratch as usize).ok_or(Error::InvalidMadd)?;
        let place = self.trees.get(&table).map(|tree| tree.walk::<Audit>(va.0));
        if place.is_some_and(|place| place.page().is_some()) {
            return Err(Error::VaddInUse);
        }
        if place.map_or(3, |place| place.missing_tables()) > self.pool.left() {
            return Err(Error::OutOfMemory);
        }
        let tree = *self
            .trees
            .entry(table)
            .or_insert_with(|| Tree::direct(self.pool.take::<Audit>(records)));
        let slot =
            tree.grow::<Audit>(records, (va.0, 3), |records| self.pool.take::<Audit>(records));
        tree::fill::<Audit>(records, slot, descriptor::el2_leaf(frame, 3, El2::Data));
        Ok(())
    }

    /// The tree is not in EL2's map now, so no TLB has anything of it.
    fn del(&mut self, records: &Records, tree: Tree, va: Va) -> Result<(), Error> {
        let place = tree.walk::<Audit>(va.0);
        place.page().ok_or(Error::InvalidVadd)?;
        tree::clear::<Audit>(records, place.slot);
        tree.prune::<Audit>(
            records,
            va.0,
            |_| {},
            |records, table| self.pool.give_back(records, table),
        );
        Audit::issue(Op::StoresVisible);
        Ok(())
    }
}

/// Runs `touch` on `va` itself, with `tree`'s entries in EL2's map.
fn access<T>(tree: Tree, va: Va, touch: impl FnOnce(Ma) -> T) -> Result<T, Error> {
    let install = |entry| {
        store(tree::slot(image::tables().start, 1, va.0), entry);
        invalidate_el2();
    };
    install(load(tree::slot(tree.root, 1, va.0)));
    let result = Translator::borrow().el2_readable(va).map(|_| touch(Ma(va.0)));
    install(INVALID);
    result.ok_or(Error::InvalidVadd)
}
