//! Follows the stores, barriers and invalidations that are really issued.
//!
//! No instruction reads a TLB or a cache, and QEMU forgives most of what is missing. So this
//! assumes the worst that the architecture allows: whatever could be cached is, until an operation
//! that covers it has completed.

mod caches;
mod frames;
mod moves;
mod tlb;

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Range;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use aarch64_cpu::registers::{Readable, VTTBR_EL2};
use spin::{Mutex, MutexGuard};
use tabique_abi::manifest::Manifest;
use tabique_abi::trace::Regime;
use tabique_abi::{GuestId, Ma, Pa, Va};

use self::frames::Frames;
use self::moves::{Core, Traveller};
use self::tlb::Tlb;
use super::finding::{Check, Finding, demand, rule};
use super::tracing;
use super::turnstile;
use super::walker::{self, Entry, Walker, reach};
use tabique_arch::primitives::load;
use tabique_memory::Op;

pub use self::tlb::Tag;

/// A count of the barriers that have completed, on any processor.
pub type Time = u64;

/// Which translation a table belongs to.
#[derive(Clone, Copy, PartialEq)]
pub struct Translation {
    pub guest: GuestId,
    pub regime: Regime,
    pub root: Ma,
}

impl Translation {
    /// A finding about `address` in this translation.
    pub fn at(self, address: u64, finding: Finding) -> Finding {
        let finding = finding.guest(self.guest);
        if self.regime == Regime::Stage2 {
            finding.pa(Pa(address))
        } else {
            finding.va(Va(address))
        }
    }
}

/// A table that the hypervisor edits, and where it hangs.
#[derive(Clone, Copy)]
pub struct Table {
    pub translation: Translation,
    level: u8,
    first_address: u64,
}

/// An entry that was written.
#[derive(Clone, Copy)]
pub struct Touched {
    pub translation: Translation,
    pub old: Entry,
    pub new: Entry,
}

pub struct Maintenance {
    ram: Range<Ma>,
    tables: BTreeMap<Ma, Table>,
    /// For each guest, how many lower-level tables it has.
    lower_tables: [u64; 256],
    cores: Vec<Core>,
    guests: Vec<Traveller>,
    pub frames: Frames,
    pub now: Time,
    /// What has been written since the shadow last looked.
    pub touched: Vec<Touched>,
    /// The first thing that went wrong since then.
    finding: Option<Finding>,
}

static MAINTENANCE: Mutex<Option<Maintenance>> = Mutex::new(None);

pub fn start(ram: Range<Ma>, manifest: &Manifest) {
    *MAINTENANCE.lock() = Some(Maintenance {
        tables: BTreeMap::new(),
        lower_tables: [0; 256],
        cores: (0..manifest.extras.cpus).map(|_| Core::new()).collect(),
        guests: Traveller::all(manifest),
        frames: Frames::new(&ram),
        now: 0,
        touched: Vec::new(),
        finding: None,
        ram,
    });
}

pub fn with<T>(work: impl FnOnce(&mut Maintenance) -> T) -> T {
    let mut maintenance: MutexGuard<_> = MAINTENANCE.lock();
    work(maintenance.as_mut().expect("it starts before the shadow does"))
}

/// How many operations have been issued. Only a processor inside the turnstile adds to it.
static OPERATIONS: AtomicU64 = AtomicU64::new(0);

pub fn operations() -> u64 {
    OPERATIONS.load(Relaxed)
}

/// `op` is about to happen.
pub fn observe(op: Op) {
    OPERATIONS.store(operations() + 1, Relaxed);
    if let Some(maintenance) = &mut *MAINTENANCE.lock() {
        tracing::maintenance(op);
        maintenance.now += Time::from(op == Op::Complete);
        maintenance.frames.observe(op, maintenance.now);
        if !matches!(op, Op::Zero(_) | Op::Clean(_)) {
            maintenance.observe_on_core(op);
        }
        if let Op::Store { slot, value } = op
            && let Err(finding) = maintenance.store(slot, value)
        {
            maintenance.finding.get_or_insert(finding);
        }
    }
}

/// Bytes are about to be copied to `at`.
pub fn observe_copy(at: Ma) {
    MAINTENANCE.lock().iter_mut().for_each(|maintenance| maintenance.frames.written(at));
}

fn current_vmid() -> u16 {
    walker::tag(VTTBR_EL2.get())
}

impl Maintenance {
    /// The TLB of the processor that is at work.
    pub fn tlb(&mut self) -> &mut Tlb {
        &mut self.cores[turnstile::inside()].tlb
    }

    /// Watches the stores to `table`, at `level` of `translation`.
    pub fn watch(&mut self, table: Ma, translation: Translation, level: u8, first_address: u64) {
        self.forget(table);
        self.tables.insert(table, Table { translation, level, first_address });
        self.lower_tables[usize::from(translation.guest)] += u64::from(level > 1);
    }

    pub fn forget(&mut self, table: Ma) {
        if let Some(old) = self.tables.remove(&table) {
            self.lower_tables[usize::from(old.translation.guest)] -= u64::from(old.level > 1);
        }
    }

    pub fn forget_guest(&mut self, guest: GuestId) {
        self.tables.retain(|_, table| table.translation.guest != guest);
        self.touched.clear();
    }

    pub fn table(&self, frame: Ma) -> Option<Table> {
        self.tables.get(&frame).copied()
    }

    pub fn lower_tables(&self, guest: GuestId) -> u64 {
        self.lower_tables[usize::from(guest)]
    }

    fn store(&mut self, slot: Ma, value: u64) -> Check {
        let Some(Table { translation, level, first_address }) = self.table(slot.page()) else {
            return Ok(());
        };
        let address = first_address + slot.offset() / 8 * reach(level);
        let old = Entry { table: slot.page(), level, address, value: load(slot) };
        let new = Entry { value, ..old };
        tracing::descriptor(translation, new);
        self.touched.push(Touched { translation, old, new });
        if old.is_leaf() && level == 2 && old.value | 1 << 10 == value {
            // A block's first use: only its access flag changes. Until now no cache had a stale line of it.
            let unused = old.pages().filter(|_| !old.is_accessed());
            unused.for_each(|(_, frame)| self.frames.mark_cleaned(Ma(frame), self.now + 1));
            return Ok(());
        }

        // Only the active guest's tables change, so its stage 2 is the one that locates them.
        let p2m = Walker::new(Ma(walker::base(VTTBR_EL2.get())), &self.ram);
        let frame = |entry: Entry| match translation.regime {
            Regime::Stage2 => Some(Ma(entry.output())),
            _ => p2m.frame(entry.output()),
        };
        if let Some(table) = frame(old).filter(|_| old.is_table()) {
            self.forget(table);
        }
        if let Some(table) = frame(new).filter(|_| new.is_table()) {
            self.watch(table, translation, level + 1, address);
        }

        let was_live = old.is_valid() || self.tlb().is_stale(translation, old);
        if old.is_valid() {
            self.tlb().removed(translation, old, frame(old));
        }
        if new.is_valid() {
            demand(!was_live, || {
                translation.at(
                    address,
                    Finding::new(
                        rule::BREAK_BEFORE_MAKE,
                        "an entry that may be in the TLB got a new value",
                    ),
                )
            })?;
            if translation.regime == Regime::Stage2 {
                self.frames
                    .handed_over(Ma(new.output()))
                    .map_err(|finding| translation.at(address, finding))?;
            }
        }
        Ok(())
    }

    /// An action is over: all that it began must be complete.
    pub fn settled(&mut self) -> Check {
        self.finding.take().map_or(Ok(()), Err)?;
        self.tlb().settled()?;
        self.removals_are_known_everywhere()
    }
}
