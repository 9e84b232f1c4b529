//! A copy of a trusted guest's tables, and the edits that lead from it to the real ones.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use tabique_abi::layout::{FIRST_TABLE, PA_END, RESERVED};
use tabique_abi::plan::Share;
use tabique_abi::trace::Regime;
use tabique_abi::{Error, Ma, PAGE_SIZE, Pa, Va};

use super::maintenance::{self, Translation};
use super::observed::Observed;
use super::tracing;
use super::walker::{Entry, reach, words};

static EMPTY: [u64; 512] = [0; 512];

/// The copy of one table.
struct Copy {
    frame: Ma,
    level: u8,
    first_address: u64,
    /// None stands for all zeros, as most roots are.
    entries: Option<Box<[u64; 512]>>,
    below: BTreeMap<usize, Copy>,
    /// Whether it, or a table below it, differs from the real one.
    outdated: bool,
}

#[derive(Default)]
pub struct Mirror {
    roots: BTreeMap<Pa, Copy>,
    tally: Tally,
    /// Its last `TTBR0_EL1`.
    pub ttbr0: u64,
}

#[derive(Default)]
struct Tally {
    /// The frames that are tables. One that appears twice makes a cycle, or an edit of two tables at once.
    tables: BTreeSet<Ma>,
    copies: u64,
    mappings: u64,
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
    tally: &'a mut Tally,
    /// The root being scanned.
    root: (Pa, Ma),
    edits: Edits,
}

/// An entry that is no edit of the model's, and why.
pub type Unsound = (Error, Entry);

impl Copy {
    fn new(frame: Ma, level: u8, first_address: u64) -> Self {
        Self { frame, level, first_address, entries: None, below: BTreeMap::new(), outdated: true }
    }

    fn copied(&self) -> &[u64; 512] {
        self.entries.as_deref().unwrap_or(&EMPTY)
    }

    fn entry(&self, index: usize, value: u64) -> Entry {
        Entry {
            table: self.frame,
            level: self.level,
            address: self.first_address + index as u64 * reach(self.level),
            value,
        }
    }

    /// The indices at which `real` differs from the copy.
    fn differences(&self, real: &[u64; 512]) -> Vec<usize> {
        const PART: usize = 64;
        let mut found = Vec::new();
        let parts = self.copied().as_chunks::<PART>().0.iter().zip(real.as_chunks::<PART>().0);
        for (part, (old, new)) in parts.enumerate().filter(|(_, (old, new))| !are_equal(old, new)) {
            found.extend((0..PART).filter(|at| old[*at] != new[*at]).map(|at| part * PART + at));
        }
        found
    }
}

/// Two instructions a word. Nearly all of the audit's time on a large trusted guest goes here.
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
    /// The first pass: takes out of the copy what is gone from `real`. All removals come first,
    /// since a table may have moved from one place to another.
    fn remove(&mut self, copy: &mut Copy, real: &[u64; 512]) {
        let differences = copy.differences(real);
        copy.outdated = !differences.is_empty();
        for index in differences {
            let (old, new) =
                (copy.entry(index, copy.copied()[index]), copy.entry(index, real[index]));
            if lead_alike(old, new) {
                continue;
            }
            if let Some(below) = copy.below.remove(&index) {
                self.discard(below);
            }
            for (va, _) in old.pages() {
                self.tally.mappings -= 1;
                self.edits.push(Edit { root: self.root.0, va: Va(va), pa: None });
            }
            if let Some(entries) = &mut copy.entries {
                entries[index] = 0;
            }
            if old.is_valid() {
                self.trace(Entry { value: 0, ..old });
            }
        }
        for below in copy.below.values_mut() {
            self.remove(below, words(below.frame));
            copy.outdated |= below.outdated;
        }
    }

    fn discard(&mut self, mut copy: Copy) {
        self.remove(&mut copy, &EMPTY);
        self.tally.tables.remove(&copy.frame);
        self.tally.copies -= u64::from(copy.entries.is_some());
    }

    /// The second pass: puts into the copy what is new.
    fn add(&mut self, copy: &mut Copy) -> Result<(), Unsound> {
        if !core::mem::take(&mut copy.outdated) {
            return Ok(());
        }
        let real = words(copy.frame);
        for index in copy.differences(real) {
            let (old, new) =
                (copy.entry(index, copy.copied()[index]), copy.entry(index, real[index]));
            self.tally.copies += u64::from(copy.entries.is_none());
            copy.entries.get_or_insert_with(|| Box::new(EMPTY))[index] = new.value;
            if new.is_valid() {
                self.trace(new);
            }
            if !lead_alike(old, new) {
                copy.below.extend(self.added(new)?.map(|below| (index, below)));
            }
            // The shadow's heap is sized by the table budget.
            if self.tally.copies > 2 * self.share.table_budget {
                return Err((Error::OutOfMemory, new));
            }
        }
        if copy.entries.take_if(|entries| **entries == EMPTY).is_some() {
            self.tally.copies -= 1;
        }
        copy.below.values_mut().try_for_each(|below| self.add(below))
    }

    fn added(&mut self, entry: Entry) -> Result<Option<Copy>, Unsound> {
        if entry.address >= RESERVED.0 {
            return Err((Error::NoAccessVaOs, entry));
        }
        for (va, pa) in entry.pages() {
            self.tally.mappings += 1;
            if self.tally.mappings > self.share.max_mappings() {
                return Err((Error::OutOfMemory, entry));
            }
            self.edits.push(Edit { root: self.root.0, va: Va(va), pa: Some(Pa(pa)) });
            if Pa(pa) >= PA_END || self.guest.p2m.frame(pa).is_none() {
                return Err((Error::InvalidPadd, Entry { address: va, ..entry }));
            }
        }
        if !entry.is_table() {
            return Ok(None);
        }
        let frame = self.guest.p2m.frame(entry.output()).ok_or((Error::InvalidPadd, entry))?;
        if maintenance::with(|it| it.table(frame)).is_some() || !self.tally.tables.insert(frame) {
            return Err((Error::PageInUse, entry));
        }
        Ok(Some(Copy::new(frame, entry.level + 1, entry.address)))
    }

    fn trace(&self, entry: Entry) {
        tracing::descriptor(
            Translation { guest: self.guest.id, regime: Regime::Lower, root: self.root.1 },
            entry,
        );
    }
}

impl Mirror {
    pub fn add_root(&mut self, pa: Pa, frame: Ma) {
        self.tally.tables.insert(frame);
        self.roots.insert(pa, Copy::new(frame, 1, 0));
    }

    /// The root has no mappings, though it may have empty tables below it.
    pub fn remove_root(&mut self, pa: Pa) {
        let mut gone: Vec<Copy> = self.roots.remove(&pa).into_iter().collect();
        while let Some(copy) = gone.pop() {
            self.tally.tables.remove(&copy.frame);
            self.tally.copies -= u64::from(copy.entries.is_some());
            gone.extend(copy.below.into_values());
        }
    }

    /// Whether `frame`, at `pa`, is a table below some root.
    pub fn is_lower_table(&self, pa: Pa, frame: Ma) -> bool {
        self.tally.tables.contains(&frame) && !self.roots.contains_key(&pa)
    }

    /// Brings the copies up to date, and gives the edits.
    pub fn update(&mut self, guest: &Observed, share: Share) -> Result<Edits, Unsound> {
        let mut scan = Scan {
            guest,
            share,
            tally: &mut self.tally,
            root: (FIRST_TABLE, Ma(0)),
            edits: Edits::default(),
        };
        for (pa, copy) in &mut self.roots {
            scan.root = (*pa, copy.frame);
            scan.remove(copy, words(copy.frame));
        }
        for (pa, copy) in &mut self.roots {
            scan.root = (*pa, copy.frame);
            scan.add(copy)?;
        }
        Ok(scan.edits)
    }
}
