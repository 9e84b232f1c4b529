//! All the caches of a machine.

use super::sequence::{Culprit, LEVELS, Observation, Use};
use super::sets::Sets;
use crate::GuestId;
use crate::arm::{Cache, Processor, field};
use crate::state::Cpus;

pub struct Instance {
    pub geometry: Cache,
    /// Whose it is, unless it is shared.
    pub cpu: Option<u8>,
    /// By each line's first address: whether it is dirty.
    pub lines: Sets<u64, bool>,
}

impl Instance {
    /// The set of `ma`, and the start of its line.
    fn place(&self, ma: u64) -> (u32, u64) {
        (self.geometry.set_of(ma), ma & !u64::from(self.geometry.line_bytes - 1))
    }

    pub fn find(&self, ma: u64) -> Option<usize> {
        let (set, line) = self.place(ma);
        self.lines.find(set, line)
    }

    /// Drops the line of `ma`, and says whether it was dirty.
    fn remove(&mut self, ma: u64, culprit: Culprit) -> bool {
        let removed = self.find(ma).and_then(|number| self.lines.remove(number, culprit));
        removed.is_some_and(|slot| slot.value)
    }

    fn set_dirty(&mut self, ma: u64, dirty: bool) {
        if let Some(slot) = self.find(ma).and_then(|number| self.lines.slot(number)) {
            slot.value = dirty;
        }
    }
}

pub struct Hierarchy {
    /// The shared one is the last.
    pub caches: Vec<Instance>,
    /// For each processor, the caches that its data go through, and its instructions.
    paths: Vec<[Vec<usize>; 2]>,
}

impl Hierarchy {
    pub fn new(processor: &Processor, cpus: u8, observer: Option<GuestId>) -> Self {
        let instance = |geometry: Cache, cpu| Instance {
            geometry,
            cpu,
            lines: Sets::new(geometry.sets, geometry.ways, observer),
        };
        let (last, inner) = processor.data_caches.split_last().unzip();
        let inner = inner.unwrap_or_default().iter().take(LEVELS - 1);
        let own = || processor.instruction_cache.iter().chain(inner.clone());
        let private = (0..cpus).flat_map(|cpu| own().map(move |it| instance(*it, Some(cpu))));
        let caches: Vec<_> = private.chain(last.map(|it| instance(*it, None))).collect();
        let path = |cpu, instructions| {
            let is_on_it = |cache: &Instance| {
                let is_split = cache.geometry.level == 0;
                cache.cpu.is_none_or(|its| its == cpu)
                    && (!is_split || cache.geometry.instructions == instructions)
            };
            (0..caches.len()).filter(|number| is_on_it(&caches[*number])).collect()
        };
        Self { paths: (0..cpus).map(|cpu| [path(cpu, false), path(cpu, true)]).collect(), caches }
    }

    /// An access with the caches off.
    pub fn bypass(&self, usage: Use, ma: u64) -> Observation {
        let misses = self.paths[0][usize::from(usage == Use::Fetch)].len() as u8;
        Observation { usage, ma, misses, ..Observation::default() }
    }

    pub fn access(&mut self, cpu: u8, user: Culprit, usage: Use, ma: u64) -> Observation {
        let (cpu_number, side) = (usize::from(cpu), usize::from(usage == Use::Fetch));
        let mut observation = Observation { usage, ma, ..Observation::default() };
        for (level, &number) in self.paths[cpu_number][side].iter().enumerate() {
            let cache = &mut self.caches[number];
            let (set, line) = cache.place(ma);
            if cache.lines.touch(set, line, user).is_some() {
                break;
            }
            observation.culprits[level] = cache.lines.culprit(line, user);
            observation.misses += 1;
        }
        // From the outside in, since what leaves the last level frees a place in the others.
        for level in (0..usize::from(observation.misses)).rev() {
            let number = self.paths[cpu_number][side][level];
            let (set, line) = self.caches[number].place(ma);
            if let Some(old) = self.caches[number].lines.insert(set, line, false, user) {
                self.after_eviction(number, old.key, old.value, user);
            }
        }
        if let (Use::Store, Some(&first)) = (usage, self.paths[cpu_number][0].first()) {
            self.caches[first].set_dirty(ma, true);
            for cache in &mut self.caches {
                if cache.cpu.is_some_and(|its| its != cpu) && !cache.geometry.instructions {
                    cache.remove(ma, user);
                }
            }
        }
        observation
    }

    /// The line at `ma` has left the cache `number`.
    fn after_eviction(&mut self, number: usize, ma: u64, dirty: bool, culprit: Culprit) {
        let Some((last, inner)) = self.caches.split_last_mut() else { return };
        if number == inner.len() {
            inner.iter_mut().for_each(|cache| _ = cache.remove(ma, culprit));
        } else if dirty {
            last.set_dirty(ma, true);
        }
    }

    pub fn maintain(&mut self, ma: u64, invalidates: bool) {
        for cache in self.caches.iter_mut().filter(|cache| !cache.geometry.instructions) {
            if invalidates {
                cache.remove(ma, Culprit::Maintenance);
            } else {
                cache.set_dirty(ma, false);
            }
        }
    }

    pub fn by_set_and_way(&mut self, cpu: u8, operand: u64, invalidates: bool) {
        let is_named = |number: &&usize| {
            u64::from(self.caches[**number].geometry.level) == field(operand, 1, 3)
        };
        let Some(&number) = self.paths[usize::from(cpu)][0].iter().find(is_named) else { return };
        let Instance { geometry, lines, .. } = &mut self.caches[number];
        let Some(slot) = geometry.place(operand).map(|(set, way)| lines.number(set, way)) else {
            return;
        };
        if !invalidates {
            lines.slot(slot).into_iter().for_each(|slot| slot.value = false);
        } else if let Some(old) = lines.remove(slot, Culprit::Maintenance) {
            self.after_eviction(number, old.key, old.value, Culprit::Maintenance);
        }
    }

    pub fn empty_instructions(&mut self, reached: Cpus) {
        for cache in self.caches.iter_mut().filter(|cache| cache.geometry.instructions) {
            if cache.cpu.is_some_and(|cpu| reached & 1 << cpu != 0) {
                cache.lines.drop_where(|_| true);
            }
        }
    }
}
