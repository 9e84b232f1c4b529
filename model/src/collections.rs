//! Two containers whose operations are all logarithmic.

use alloc::collections::BTreeMap;
use alloc::collections::btree_map::Entry;
use core::ops::RangeBounds;

/// A map that knows the order in which its keys arrived.
#[derive(Clone, Debug)]
pub struct Fifo<K, V> {
    arrival: BTreeMap<K, u64>,
    queue: BTreeMap<u64, V>,
}

impl<K, V> Default for Fifo<K, V> {
    fn default() -> Self {
        Self { arrival: BTreeMap::new(), queue: BTreeMap::new() }
    }
}

impl<K: Ord, V: Copy> Fifo<K, V> {
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.arrival.get(key).map(|arrival| self.queue[arrival])
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = V> + Clone {
        self.queue.values().copied()
    }

    /// In the order of the keys.
    pub fn range(&self, keys: impl RangeBounds<K>) -> impl Iterator<Item = V> {
        self.arrival.range(keys).map(|(_, arrival)| self.queue[arrival])
    }

    /// A key that is present keeps its age, and gives back its old value.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let next = self.queue.last_key_value().map_or(0, |(youngest, _)| youngest + 1);
        self.queue.insert(*self.arrival.entry(key).or_insert(next), value)
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.queue.remove(&self.arrival.remove(key)?)
    }
}

/// Only the order of arrival counts, not the numbers that record it.
impl<K, V: PartialEq> PartialEq for Fifo<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.queue.values().eq(other.queue.values())
    }
}

/// A multiset.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counts<K>(BTreeMap<K, u64>);

impl<K: Ord> Counts<K> {
    pub fn get(&self, key: K) -> u64 {
        self.0.get(&key).copied().unwrap_or(0)
    }

    pub fn add(&mut self, key: K) {
        *self.0.entry(key).or_default() += 1;
    }

    pub fn remove(&mut self, key: K) {
        if let Entry::Occupied(mut count) = self.0.entry(key) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}

/// Sets or removes a map's entry, and gives back what it held.
pub fn assign<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) -> Option<V> {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    }
}
