//! The tables that a processor has been able to walk, and what each change to one means.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::stale::Key;
use crate::arm::tables::{ENTRIES, Entry, Regime, span};
use crate::finding::Judged;
use crate::frames::page;
use crate::state::{Context, Cpus};
use crate::{Finding, GuestId, Kind, PAGE, Rule, Witness};

/// In how many trees one table is followed. With [`MOST_STALE`], it bounds what a trusted guest's
/// wild tables can cost; beyond them, only mistakes of its own go unseen.
const MOST_PLACES: usize = 4;
const MOST_STALE: usize = 1 << 18;

/// A root, and all that it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tree {
    pub guest: GuestId,
    pub stage2: bool,
    pub regime: Regime,
}

/// Where a table hangs in a tree. The tables beneath it follow it in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    tree: Tree,
    /// The first address that it translates.
    start: u64,
    level: u8,
}

impl Place {
    fn root(tree: Tree) -> Self {
        Self { tree, start: tree.regime.start(), level: tree.regime.level }
    }

    fn end(self) -> u64 {
        self.tree.regime.end().min(self.start + ENTRIES * span(self.level))
    }

    /// It, and all beneath it.
    fn subtree(self) -> std::ops::Range<Self> {
        self..Self { start: self.end(), level: 0, ..self }
    }

    /// The valid ones of `values`, each with the first address that it translates.
    fn entries(self, values: &[u64]) -> impl Iterator<Item = (u64, Entry)> {
        let addresses = (self.start..self.end()).step_by(span(self.level) as usize);
        let entries = values.iter().map(move |&value| Entry { value, level: self.level });
        addresses.zip(entries).filter(|(_, entry)| entry.is_valid())
    }
}

struct Table {
    /// What it held before the store that is being judged.
    values: Vec<u64>,
    places: Vec<Place>,
}

#[derive(Default)]
pub struct Tables {
    by_frame: HashMap<u64, Table>,
    placed: BTreeMap<Place, u64>,
    with_globals: BTreeSet<Tree>,
    /// The guests that may have a stale entry of stage 2.
    pub(super) with_stale_stage2: HashSet<GuestId>,
}

impl Tables {
    /// Whose table the frame at `ma` is.
    pub fn guest_of(&self, ma: u64) -> Option<GuestId> {
        Some(self.by_frame.get(&ma)?.places.first()?.tree.guest)
    }

    pub(super) fn has_globals(&self, tree: Tree) -> bool {
        self.with_globals.contains(&tree)
    }

    pub(super) fn entries_of(&self, tree: Tree) -> Vec<(u64, Entry)> {
        self.entries_beneath(Place::root(tree))
    }

    fn entries_beneath(&self, top: Place) -> Vec<(u64, Entry)> {
        let tables = self.placed.range(top.subtree());
        tables.flat_map(|(place, ma)| place.entries(&self.by_frame[ma].values)).collect()
    }

    /// Each page of the guest's stage 2: its `pa`, its `ma`, and the entry that maps it.
    pub fn pages_of(&self, id: GuestId) -> Vec<(u64, u64, Entry)> {
        let tables = self.placed.iter().filter(|(it, _)| it.tree.guest == id && it.tree.stage2);
        let entries = tables.flat_map(|(place, ma)| place.entries(&self.by_frame[ma].values));
        entries.flat_map(|(pa, leaf)| pages(pa, leaf).map(move |(pa, ma)| (pa, ma, leaf))).collect()
    }
}

/// The `pa` and the `ma` of each page that the stage-2 `entry` for `pa` maps.
fn pages(pa: u64, entry: Entry) -> impl Iterator<Item = (u64, u64)> {
    let bytes = if entry.is_leaf() { span(entry.level) } else { 0 };
    (0..bytes).step_by(PAGE as usize).map(move |offset| (pa + offset, entry.output() + offset))
}

impl Witness<'_> {
    /// The guest is about to run for the first time, and gets all that its stage 2 has.
    pub(crate) fn adopt(&mut self, context: &Context) -> Judged {
        let regime = context.stage2;
        self.guest(context.guest).stage2 = Some(regime);
        // Another processor may be at work for it already.
        for cpu in self.cpus.iter_mut().filter(|cpu| cpu.root == regime.root) {
            cpu.loaded = Some(context.guest);
        }
        let root = Place::root(Tree { guest: context.guest, stage2: true, regime });
        let starts = (0..regime.end()).step_by((ENTRIES * span(regime.level)) as usize);
        (0..).zip(starts).try_for_each(|(number, start)| {
            self.place(Place { start, ..root }, regime.root + number * PAGE)
        })
    }

    /// Starts to follow a stage-1 tree, and says whether it can be followed.
    pub(super) fn follow(&mut self, tree: Tree) -> Judged<bool> {
        let root = Place::root(tree);
        if !self.tables.placed.contains_key(&root) {
            self.place(root, tree.regime.root)?;
        }
        Ok(self.tables.placed.contains_key(&root))
    }

    /// The table at `address`, a `pa` in stage 1 and an `ma` in stage 2, now hangs at `place`.
    fn place(&mut self, place: Place, address: u64) -> Judged {
        let Tree { guest: id, stage2, .. } = place.tree;
        let ram = self.ram;
        let ma = if stage2 {
            self.claim_for_stage2(id, address)?;
            address
        } else {
            // A walk that leads out of the guest's memory faults, and nothing of it is cached.
            match self.guest(id).stage2.and_then(|stage2| stage2.locate(address, ram)) {
                Some(ma) if self.owner(ma) == Some(id) => ma,
                _ => return Ok(()),
            }
        };
        let is_trusted = !stage2 && self.kind(id) == Kind::Trusted;
        let new = || Table { values: ram.frame(ma).collect(), places: Vec::new() };
        let Table { values, places } = self.tables.by_frame.entry(ma).or_insert_with(new);
        let serves_twice = places.iter().any(|other| other.tree == place.tree);
        if serves_twice && !is_trusted {
            let detail = "one table hangs at two places of its stage 1";
            return Err(Finding::new(Rule::Reach, id, detail).ma(ma).site("linked", self.site));
        }
        if serves_twice || is_trusted && places.len() == MOST_PLACES {
            return Ok(());
        }
        places.push(place);
        let entries: Vec<_> = place.entries(values).collect();
        self.tables.placed.insert(place, ma);
        self.frames.of(ma).is_table = true;
        self.check_protected(id, ma)?;
        entries.into_iter().try_for_each(|(at, entry)| self.establish(place.tree, at, entry))
    }

    fn claim_for_stage2(&mut self, id: GuestId, ma: u64) -> Judged {
        let site = self.site;
        let found = |what: &str| {
            let detail = format!("a table of its stage 2 is in {what}");
            Finding::new(Rule::Reach, id, detail).ma(ma).site("linked, or first run", site)
        };
        if !self.ram.contains(ma) {
            return Err(found("what is not RAM"));
        }
        match self.holder(ma) {
            Some(other) if other == id => return Err(found("a frame that it uses otherwise too")),
            Some(other) => {
                self.dispossess(other, found(&format!("a frame of {}'s", self.name(other))))?
            }
            None => {}
        }
        self.check_nothing_leads_to(ma)?;
        self.check_colour(id, ma)
    }

    /// `bytes` from `ma`, in a table, have been written.
    pub(crate) fn table_written(&mut self, ma: u64, bytes: u64) -> Judged {
        for slot in (ma & !7..(ma + bytes).min(page(ma) + PAGE)).step_by(8) {
            let Some(table) = self.tables.by_frame.get_mut(&page(ma)) else { break };
            let (index, new) = (slot % PAGE / 8, self.ram.word(slot).unwrap_or(0));
            let old = std::mem::replace(&mut table.values[index as usize], new);
            for place in if old == new { Vec::new() } else { table.places.clone() } {
                let address = place.start + index * span(place.level);
                if address < place.end() && self.tables.placed.contains_key(&place) {
                    let [old, new] = [old, new].map(|value| Entry { value, level: place.level });
                    self.change(place.tree, address, old, new)?;
                }
            }
        }
        Ok(())
    }

    fn change(&mut self, tree: Tree, address: u64, old: Entry, new: Entry) -> Judged {
        if old.meaning() == new.meaning() {
            return Ok(());
        }
        let id = tree.guest;
        let own = self.site.guest.is_some();
        let key = Key { own, stage2: tree.stage2, level: old.level, address, asid: None };
        let below = Place { tree, start: address, level: old.level + 1 };
        let mut gone = if old.is_table() { self.tables.entries_beneath(below) } else { Vec::new() };
        gone.push((address, old));
        let tags = match tree.stage2 {
            true => vec![(None, self.guest(id).tlb.held)],
            false => self.guest(id).tlb.tags_of(tree.regime),
        };
        for &(address, entry) in &gone {
            self.outdate(id, Key { level: entry.level, address, ..key }, entry, &tags);
        }

        if old.may_become(new) {
            let mut pages = pages(address, new).filter(|_| tree.stage2);
            pages.try_for_each(|(_, ma)| self.permit(id, ma, new))?;
        } else {
            if old.is_table() {
                self.unplace(below);
            }
            for (pa, entry) in gone.into_iter().filter(|_| tree.stage2) {
                for (pa, ma) in pages(pa, entry) {
                    self.guest(id).tlb.translated.remove(&pa);
                    self.take(ma);
                }
            }
            if new.is_valid() {
                self.check_broken_first(id, key, new, &tags)?;
                self.establish(tree, address, new)?;
            }
        }
        if own && new.is_valid() && !old.is_cacheable() {
            self.await_dsb(tree.regime, key);
        } else if !own && new.is_valid() {
            self.cpu().tlb.unpublished = Some((id, key, self.site));
        }
        Ok(())
    }

    /// `entry` has left the tables. Under each of `tags`, those processors may hold it.
    fn outdate(&mut self, id: GuestId, key: Key, entry: Entry, tags: &[(Option<u16>, Cpus)]) {
        if !entry.is_cacheable() || key.own && self.guest(id).tlb.stale.len() >= MOST_STALE {
            return;
        }
        for &(asid, cpus) in tags.iter().filter(|(_, cpus)| *cpus != 0) {
            if key.stage2 {
                let combined = self.combined(id, key.address, entry);
                self.add_stale(id, key, entry, cpus, combined);
            } else if asid.is_none() == entry.is_global() {
                self.add_stale(id, Key { asid, ..key }, entry, cpus, 0);
            }
        }
    }

    /// The processors that may have combined the stage-2 `entry` for `pa` with stage 1.
    fn combined(&mut self, id: GuestId, pa: u64, entry: Entry) -> Cpus {
        if !entry.is_leaf() {
            return 0;
        }
        // All of an untrusted guest's stage 1 is known, so it is known what never led here.
        let is_known = self.kind(id) == Kind::Untrusted
            && entry.level == 3
            && !self.frames.of(entry.output()).is_table;
        let tlb = &self.guest(id).tlb;
        if is_known && !tlb.has_blocks && !tlb.translated.contains(&pa) { 0 } else { tlb.stage1 }
    }

    /// Break before make: the hypervisor gives an address a new meaning only once the old has gone.
    fn check_broken_first(
        &mut self,
        id: GuestId,
        key: Key,
        new: Entry,
        tags: &[(Option<u16>, Cpus)],
    ) -> Judged {
        let stale = &self.guests[usize::from(id)].tlb.stale;
        let mut keys = tags.iter().map(|&(asid, _)| Key { asid, ..key }).filter(|key| !key.own);
        match keys.find(|key| stale.get(key).is_some_and(|old| !old.entry.may_become(new))) {
            Some(key) => {
                let what = "an entry gets a new value with no break before the make";
                Err(self.stale_finding(id, key, what).site("made", self.site))
            }
            None => Ok(()),
        }
    }

    /// The valid `entry` is now what `tree` has for `address`.
    fn establish(&mut self, tree: Tree, address: u64, entry: Entry) -> Judged {
        if entry.is_table() {
            let below = Place { tree, start: address, level: entry.level + 1 };
            return self.place(below, entry.output());
        }
        if tree.stage2 {
            return pages(address, entry)
                .try_for_each(|(pa, ma)| self.give(tree.guest, pa, ma, entry));
        }
        if entry.is_global() {
            self.tables.with_globals.insert(tree);
        }
        if self.kind(tree.guest) == Kind::Untrusted {
            let tlb = &mut self.guest(tree.guest).tlb;
            tlb.has_blocks |= entry.level != 3;
            tlb.translated.insert(entry.output());
        }
        Ok(())
    }

    /// Stops following the table at `top`, and those beneath it.
    fn unplace(&mut self, top: Place) {
        let tables = &mut self.tables;
        for (place, ma) in tables.placed.extract_if(top.subtree(), |_, _| true) {
            let places = &mut tables.by_frame.get_mut(&ma).expect("it was placed").places;
            places.retain(|other| *other != place);
            if places.is_empty() {
                tables.by_frame.remove(&ma);
                self.frames.of(ma).is_table = false;
            }
        }
        if top == Place::root(top.tree) && !top.tree.stage2 {
            tables.with_globals.remove(&top.tree);
            let tags = &mut self.guest(top.tree.guest).tlb.tags;
            tags.retain(|&(_, regime), _| regime != top.tree.regime);
        }
    }

    /// The frame at `ma` is no longer in the guest's memory, so no walk goes through it.
    pub(crate) fn forget_table(&mut self, ma: u64) {
        if self.frames.of(ma).is_table {
            let places = self.tables.by_frame[&ma].places.clone();
            places.into_iter().for_each(|place| self.unplace(place));
        }
    }

    /// The guest is held to have ended.
    pub(crate) fn forget_guest(&mut self, id: GuestId) {
        for (_, ma, _) in self.tables.pages_of(id) {
            self.take(ma);
        }
        let placed = self.tables.placed.keys().filter(|place| place.tree.guest == id);
        placed.copied().collect::<Vec<_>>().into_iter().for_each(|place| self.unplace(place));
        let guest = self.guest(id);
        (guest.tlb, guest.vcpus) = Default::default();
    }
}
