//! A copy of a trusted guest's tables, and the edits that lead from it to the real ones.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use tabique_abi::layout::{PA_END, RESERVED};
use tabique_abi::plan::Share;
use tabique_abi::trace::Regime;
use tabique_abi::{Error, Ma, PAGE_SIZE, Pa, Va};

use super::maintenance::{self, Translation};
use super::observed::{self, Observed};
use super::seals::Seals;
use super::tracing;
use super::walker::{Entry, Walker, reach, words};

static EMPTY: [u64; 512] = [0; 512];

/// Where a table hangs.
#[derive(Clone, Copy)]
struct Place {
    root: (Pa, Ma),
    frame: Ma,
    level: u8,
    first_address: u64,
}

/// The copy of one table.
struct Table {
    place: Place,
    /// None stands for all zeros, as most roots are.
    entries: Option<Box<[u64; 512]>>,
}

pub struct Mirror {
    /// A table that hung in two places would make a cycle, or an edit of two tables at once.
    tables: BTreeMap<Pa, Table>,
    /// How many of them have entries.
    copies: u64,
    pub mappings: u64,
    pub seals: Seals,
    /// Its last `TTBR0_EL1`.
    pub ttbr0: u64,
}

/// A `new` of `pa`, or a `del`, in the table at `root`.
#[derive(Clone, Copy)]
pub struct Edit {
    pub root: Pa,
    pub va: Va,
    pub pa: Option<Pa>,
}

/// A guest can replace every mapping between two exits. One list of that length would need a larger
/// block than the heap is sure to have, so they are kept a page at a time.
#[derive(Default)]
pub struct Edits(Vec<Vec<Edit>>);

impl Edits {
    fn push(&mut self, edit: Edit) {
        const IN_A_PAGE: usize = PAGE_SIZE as usize / size_of::<Edit>();
        match self.0.last_mut() {
            Some(page) if page.len() < IN_A_PAGE => page.push(edit),
            _ => self.0.push(alloc::vec![edit]),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Edit> {
        self.0.iter().flatten().copied()
    }
}

/// One look at a guest's tables.
struct Scan<'a> {
    guest: &'a Observed,
    share: Share,
    most_mappings: u64,
    mirror: &'a mut Mirror,
    edits: Edits,
}

/// An entry that is no edit of the model's, and why.
pub type Unsound = (Error, Entry);

impl Place {
    fn entry(self, index: usize, value: u64) -> Entry {
        Entry {
            table: self.frame,
            level: self.level,
            address: self.first_address + index as u64 * reach(self.level),
            value,
        }
    }
}

impl Table {
    /// Each index at which `real` differs from the copy, with the old entry and the new.
    fn differences(&self, real: &[u64; 512]) -> Vec<(usize, Entry, Entry)> {
        const PART: usize = 64;
        let (place, copied) = (self.place, self.entries.as_deref().unwrap_or(&EMPTY));
        let mut found = Vec::new();
        let parts = copied.as_chunks::<PART>().0.iter().zip(real.as_chunks::<PART>().0);
        for (part, _) in parts.enumerate().filter(|(_, (old, new))| !are_equal(old, new)) {
            let indices = (part * PART..(part + 1) * PART).filter(|at| copied[*at] != real[*at]);
            found.extend(
                indices.map(|at| (at, place.entry(at, copied[at]), place.entry(at, real[at]))),
            );
        }
        found
    }
}

/// Two instructions a word. Each exit of a trusted guest spends this on every open table.
fn are_equal(one: &[u64; 64], other: &[u64; 64]) -> bool {
    let equal: u64;
    // SAFETY: it reads 32 pairs of words from each.
    unsafe {
        core::arch::asm!(
            "cmp xzr, xzr",
            ".rept 32",
            "ldp {a}, {b}, [{one}], #16",
            "ldp {c}, {d}, [{other}], #16",
            "ccmp {a}, {c}, #0, eq",
            "ccmp {b}, {d}, #0, eq",
            ".endr",
            "cset {a}, eq",
            one = inout(reg) one => _, other = inout(reg) other => _,
            a = out(reg) equal, b = out(reg) _, c = out(reg) _, d = out(reg) _,
            options(readonly, nostack),
        );
    }
    equal != 0
}

/// Whether two values of an entry differ in their permissions at most, which the model does not have.
fn lead_alike(old: Entry, new: Entry) -> bool {
    (old.is_table(), old.is_leaf()) == (new.is_table(), new.is_leaf())
        && (!old.is_valid() || old.output() == new.output())
}

impl Scan<'_> {
    /// The first pass: takes what is gone out of the copy at `pa`, and says if the two differed.
    /// All removals come first, since a table may have moved from one place to another.
    fn remove(&mut self, pa: Pa, real: fn(Ma) -> &'static [u64; 512]) -> bool {
        // It may have gone with a table above it.
        let Some(table) = self.mirror.tables.get(&pa) else { return false };
        let (place, differences) = (table.place, table.differences(real(table.place.frame)));
        for &(index, old, _) in differences.iter().filter(|(_, old, new)| !lead_alike(*old, *new)) {
            if old.is_table() {
                self.remove(Pa(old.output()), |_| &EMPTY);
                self.mirror.forget(Pa(old.output()));
            }
            for (va, _) in old.pages() {
                self.mirror.mappings -= 1;
                self.edits.push(Edit { root: place.root.0, va: Va(va), pa: None });
            }
            if old.is_valid() {
                self.mirror.set(pa, index, 0);
                self.trace(place, Entry { value: 0, ..old });
            }
        }
        !differences.is_empty()
    }

    /// The second pass: puts what is new into the copy at `pa`.
    fn add(&mut self, pa: Pa) -> Result<(), Unsound> {
        let Some(table) = self.mirror.tables.get(&pa) else { return Ok(()) };
        let (place, differences) = (table.place, table.differences(words(table.place.frame)));
        self.mirror.seals.written(pa);
        for (index, old, new) in differences {
            self.mirror.set(pa, index, new.value);
            // The shadow's heap is sized by the table budget.
            if self.mirror.copies > 2 * self.share.table_budget {
                return Err((Error::OutOfMemory, new));
            }
            if new.is_valid() {
                self.trace(place, new);
            }
            if !lead_alike(old, new) {
                self.added(place, new)?;
            }
        }
        self.mirror.drop_entries_if_empty(pa);
        Ok(())
    }

    fn added(&mut self, place: Place, entry: Entry) -> Result<(), Unsound> {
        if entry.address >= RESERVED.0 {
            return Err((Error::NoAccessVaOs, entry));
        }
        for (va, pa) in entry.pages() {
            self.mirror.mappings += 1;
            if self.mirror.mappings > self.most_mappings {
                return Err((Error::OutOfMemory, entry));
            }
            self.edits.push(Edit { root: place.root.0, va: Va(va), pa: Some(Pa(pa)) });
            if Pa(pa) >= PA_END || self.guest.p2m.frame(pa).is_none() {
                return Err((Error::InvalidPadd, Entry { address: va, ..entry }));
            }
        }
        if !entry.is_table() {
            return Ok(());
        }
        let pa = Pa(entry.output());
        let frame = self.guest.p2m.frame(pa.0).ok_or((Error::InvalidPadd, entry))?;
        if maintenance::with(|it| it.table(frame)).is_some() || self.mirror.tables.contains_key(&pa)
        {
            return Err((Error::PageInUse, entry));
        }
        let below = Place { frame, level: entry.level + 1, first_address: entry.address, ..place };
        observed::settle(frame, PAGE_SIZE as usize);
        self.mirror.tables.insert(pa, Table { place: below, entries: None });
        self.add(pa)
    }

    fn trace(&self, place: Place, entry: Entry) {
        tracing::descriptor(
            Translation { guest: self.guest.id, regime: Regime::Lower, root: place.root.1 },
            entry,
        );
    }
}

impl Mirror {
    pub fn new(p2m: Walker) -> Self {
        Self { tables: BTreeMap::new(), copies: 0, mappings: 0, seals: Seals::new(p2m), ttbr0: 0 }
    }

    pub fn add_root(&mut self, pa: Pa, frame: Ma) {
        let place = Place { root: (pa, frame), frame, level: 1, first_address: 0 };
        self.tables.insert(pa, Table { place, entries: None });
        self.seals.written(pa);
    }

    /// Drops the table at `pa`, if there is one. It has no mappings, but may have empty tables below it.
    pub fn forget(&mut self, pa: Pa) {
        let Some(table) = self.tables.remove(&pa) else { return };
        self.seals.forget(pa);
        self.copies -= u64::from(table.entries.is_some());
        for (_, link, _) in table.differences(&EMPTY) {
            if link.is_table() {
                self.forget(Pa(link.output()));
            }
        }
    }

    /// Whether the page at `pa` is a table below some root.
    pub fn is_lower_table(&self, pa: Pa) -> bool {
        self.tables.get(&pa).is_some_and(|table| table.place.level > 1)
    }

    /// A smaller guest's tables are all compared at each exit, so that its stores never trap.
    pub fn is_worth_sealing(&self) -> bool {
        self.tables.len() > 64 || self.mappings > 1024
    }

    /// Brings the copies up to date, and gives the edits.
    pub fn update(
        &mut self,
        guest: &Observed,
        share: Share,
        most_mappings: u64,
    ) -> Result<Edits, Unsound> {
        let mut scan = Scan { guest, share, most_mappings, mirror: self, edits: Edits::default() };
        let (mut last, mut changed) = (None, BTreeSet::new());
        while let Some(pa) = scan.mirror.seals.next_open(last) {
            scan.mirror
                .tables
                .get(&pa)
                .inspect(|it| observed::settle(it.place.frame, PAGE_SIZE as usize));
            changed.extend(scan.remove(pa, words).then_some(pa));
            last = Some(pa);
        }
        changed.into_iter().try_for_each(|pa| scan.add(pa))?;
        Ok(scan.edits)
    }

    fn set(&mut self, pa: Pa, index: usize, value: u64) {
        if let Some(Table { entries, .. }) = self.tables.get_mut(&pa) {
            self.copies += u64::from(entries.is_none());
            entries.get_or_insert_with(|| Box::new(EMPTY))[index] = value;
        }
    }

    fn drop_entries_if_empty(&mut self, pa: Pa) {
        if let Some(Table { entries, .. }) = self.tables.get_mut(&pa) {
            self.copies -= u64::from(entries.take_if(|entries| **entries == EMPTY).is_some());
        }
    }
}
