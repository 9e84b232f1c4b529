//! A trusted guest edits its tables with no exit. At its next exit they are compared with a copy,
//! and the difference is replayed as `new_trusted`, `del_trusted` and `lswitch_trusted`.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;

use tabique_abi::layout::{FIRST_TABLE, PA_END, PINNABLE, RESERVED};
use tabique_abi::plan::Share;
use tabique_abi::trace::Regime;
use tabique_abi::{Error, GuestId, Ma, Pa, Va};
use tabique_model::Action;

use super::maintenance::{self, Translation};
use super::observed::Observed;
use super::shadow::Shadow;
use super::tracing::{self, Done};
use super::walker::{Entry, reach, words};
use crate::guests::System;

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
    ttbr0: u64,
}

#[derive(Default)]
struct Tally {
    /// The frames that are tables. One that appears twice makes a cycle, or an edit of two tables at once.
    tables: BTreeSet<Ma>,
    copies: u64,
    mappings: u64,
}

/// One look at a guest's tables.
struct Scan<'a> {
    guest: &'a Observed,
    share: Share,
    tally: &'a mut Tally,
    /// The root being scanned.
    root: (Pa, Ma),
    /// What changed, and in which root.
    edits: Vec<(Pa, Action)>,
}

/// An entry that is no edit of the model's, and why.
type Unsound = (Error, Entry);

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
        let mut found = Vec::new();
        let groups = self.copied().as_chunks::<16>().0.iter().zip(real.as_chunks::<16>().0);
        for (group, (old, new)) in groups.enumerate() {
            if old.iter().zip(new).fold(0, |all, (old, new)| all | (old ^ new)) != 0 {
                found.extend(
                    (0..16)
                        .filter(|index| old[*index] != new[*index])
                        .map(|index| group * 16 + index),
                );
            }
        }
        found
    }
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
                self.edits.push((self.root.0, Action::DelTrusted { va: Va(va) }));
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
            self.edits.push((self.root.0, Action::NewTrusted { va: Va(va), pa: Pa(pa) }));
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

    /// Brings the copies up to date, and gives the edits, each with its root.
    fn update(&mut self, guest: &Observed, share: Share) -> Result<Vec<(Pa, Action)>, Unsound> {
        let mut scan = Scan {
            guest,
            share,
            tally: &mut self.tally,
            root: (FIRST_TABLE, Ma(0)),
            edits: Vec::new(),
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

impl Shadow {
    pub fn replay_own_edits(&mut self, system: &System) {
        let guest = self.observe(system, system.active);
        let watched = self.watched(guest.id);
        if watched.broke.is_some() {
            return;
        }
        if core::mem::replace(&mut watched.mirror.ttbr0, guest.registers.ttbr0)
            != guest.registers.ttbr0
        {
            tracing::emit(|| tracing::roots(&guest, true));
        }
        let edits = match watched.mirror.update(&guest, Share::of(&watched.image)) {
            Ok(edits) => edits,
            Err((error, entry)) => {
                let action = Action::NewTrusted { va: Va(entry.address), pa: Pa(entry.output()) };
                return self.condemn(
                    system,
                    Done { action, guest: guest.id, result: Err(error) },
                    entry.address,
                );
            }
        };

        // The model edits the current table only, so an edit of another comes with a switch to it.
        let before = self.actions;
        let replayed = edits.iter().all(|&(root, edit)| {
            self.replay_lswitch(system, root) && self.replay_edit(system, edit)
        }) && self.replay_lswitch(system, guest.curr_page());
        if replayed && self.actions != before {
            self.saw_operation = true;
            self.checkpoint(system, |shadow| {
                edits.iter().try_for_each(|&(root, edit)| match (edit, guest.p2m.stage1(root)) {
                    (Action::NewTrusted { va, .. } | Action::DelTrusted { va }, Some(tables)) => {
                        shadow.leaf_agrees(&guest, tables, va, tables.leaf(va.0))
                    }
                    _ => Ok(()),
                })
            });
        }
    }

    fn replay_lswitch(&mut self, system: &System, pa: Pa) -> bool {
        self.model.os(system.active).is_some_and(|os| os.curr_page == pa)
            || self.replay_edit(system, Action::LswitchTrusted { pa })
    }

    /// False if the model refuses it.
    fn replay_edit(&mut self, system: &System, action: Action) -> bool {
        let done = Done { action, guest: system.active, result: self.model.step(action) };
        match (done.result, action) {
            (Ok(_), _) => self.record(system, done),
            (_, Action::LswitchTrusted { pa }) => self.condemn(system, done, pa.0),
            (_, Action::NewTrusted { va, .. } | Action::DelTrusted { va }) => {
                self.condemn(system, done, va.0)
            }
            _ => self.condemn(system, done, 0),
        }
        done.result.is_ok()
    }

    /// Whether the page that a trusted guest has unpinned was in a use that only it knew of.
    /// The boot area and the current table are the hypervisor's to refuse.
    pub fn unpinned_in_use(&self, id: GuestId, pa: Pa) -> bool {
        let (Some(ma), Some(os)) = (self.model.ma_of(id, pa), self.model.os(id)) else {
            return false;
        };
        let mirror = &self.guests[usize::from(id)].mirror;
        let is_lower_table = mirror.tally.tables.contains(&ma) && !mirror.roots.contains_key(&pa);
        let has_entries = self.model.table(ma).next().is_some_and(|(va, _)| va < RESERVED);
        pa >= PINNABLE
            && pa != os.curr_page
            && (is_lower_table || has_entries || self.model.is_mapped(ma))
    }
}
