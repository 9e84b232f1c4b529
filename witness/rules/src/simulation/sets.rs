//! A set-associative store that replaces the entry least recently used. A cache is one, and so is
//! a TLB.

use std::collections::HashMap;
use std::hash::Hash;

use super::sequence::Culprit;
use crate::GuestId;

#[derive(Clone, Copy)]
pub struct Slot<K, V> {
    pub key: K,
    pub value: V,
    /// Who used it last, and when.
    pub user: Culprit,
    pub used: u64,
}

pub struct Sets<K, V> {
    slots: Vec<Option<Slot<K, V>>>,
    ways: usize,
    clock: u64,
    observer: Option<Culprit>,
    /// Who made each of the observer's entries leave.
    culprits: HashMap<K, Culprit>,
}

impl<K: Copy + Eq + Hash, V: Copy> Sets<K, V> {
    pub fn new(sets: u32, ways: u32, observer: Option<GuestId>) -> Self {
        Self {
            slots: vec![None; (sets * ways) as usize],
            ways: ways as usize,
            clock: 0,
            observer: observer.map(Culprit::Guest),
            culprits: HashMap::new(),
        }
    }

    pub fn size(&self) -> usize {
        self.slots.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Slot<K, V>> {
        self.slots.iter().flatten()
    }

    /// The number of the slot in `way` of `set`.
    pub fn number(&self, set: u32, way: u32) -> usize {
        set as usize * self.ways + way as usize
    }

    /// The number of the slot that has `key`, which belongs in `set`.
    pub fn find(&self, set: u32, key: K) -> Option<usize> {
        let first = self.number(set, 0);
        let mut ways = self.slots[first..first + self.ways].iter();
        ways.position(|slot| slot.is_some_and(|slot| slot.key == key)).map(|way| first + way)
    }

    pub fn slot(&mut self, number: usize) -> Option<&mut Slot<K, V>> {
        self.slots[number].as_mut()
    }

    /// Uses the entry with `key`, if there is one.
    pub fn touch(&mut self, set: u32, key: K, user: Culprit) -> Option<&mut V> {
        let number = self.find(set, key)?;
        let slot = self.slots[number].as_mut()?;
        self.clock += 1;
        (slot.user, slot.used) = (user, self.clock);
        Some(&mut slot.value)
    }

    /// Why there is no entry with `key`, which `user` has asked for.
    pub fn culprit(&mut self, key: K, user: Culprit) -> Culprit {
        let known = (self.observer == Some(user)).then(|| self.culprits.remove(&key));
        known.flatten().unwrap_or_default()
    }

    /// Adds an entry, and gives the one whose place it takes.
    pub fn insert(&mut self, set: u32, key: K, value: V, user: Culprit) -> Option<Slot<K, V>> {
        let first = self.number(set, 0);
        let age = |number: &usize| self.slots[*number].map(|slot| slot.used);
        let number = (first..first + self.ways).min_by_key(age)?;
        let old = self.remove(number, user);
        self.clock += 1;
        self.slots[number] = Some(Slot { key, value, user, used: self.clock });
        old
    }

    pub fn remove(&mut self, number: usize, culprit: Culprit) -> Option<Slot<K, V>> {
        let slot = self.slots[number].take()?;
        if self.observer == Some(slot.user) {
            self.culprits.insert(slot.key, culprit);
        }
        Some(slot)
    }

    /// Drops each entry whose key `is_dropped`, for an instruction of maintenance.
    pub fn drop_where(&mut self, is_dropped: impl Fn(K) -> bool) {
        for number in 0..self.slots.len() {
            if self.slots[number].is_some_and(|slot| is_dropped(slot.key)) {
                self.remove(number, Culprit::Maintenance);
            }
        }
    }
}
