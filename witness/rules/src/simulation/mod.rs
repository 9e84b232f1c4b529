//! A TLB and caches that hold what the machine's accesses would have put in them.
//!
//! No rule depends on these: the rules are about what any TLB or cache *may* hold. These are one
//! that a processor could have, to draw, and to tell a hit from a miss.
//!
//! The caches have the geometry that the processor reports. All are indexed by machine address,
//! write back, and replace the line least recently used. The last level is shared and inclusive,
//! and the others are each processor's own.

mod hierarchy;
pub mod picture;
pub mod sequence;
mod sets;
#[cfg(test)]
mod tests;
mod tlb;

use std::collections::VecDeque;

use self::hierarchy::Hierarchy;
use self::picture::Artist;
use self::sequence::{Culprit, Observation, TLB, Use};
use self::tlb::Tlb;
use crate::arm::{Processor, Tlbi};
use crate::state::{Context, Cpus};
use crate::{GuestId, LINE, MAX_CPUS, Message, Ram, System};

/// How many observations go in one message, at most.
const BATCH: usize = 1 << 14;

pub struct Simulation {
    pub outbox: VecDeque<Message>,
    caches: Hierarchy,
    tlbs: Vec<Tlb>,
    /// The line that each processor runs from. It fetches again when it leaves it.
    fetching: [Option<u64>; MAX_CPUS],
    /// The guest that each processor ran last.
    last: [Option<GuestId>; MAX_CPUS],
    observer: Option<GuestId>,
    observed: Vec<Observation>,
    artist: Option<Artist>,
}

impl Simulation {
    pub fn new(system: &System, processor: &Processor) -> Self {
        Self {
            outbox: VecDeque::new(),
            caches: Hierarchy::new(processor, system.cpus, system.observer),
            tlbs: (0..system.cpus).map(|_| Tlb::new(system.observer)).collect(),
            fetching: [None; MAX_CPUS],
            last: [None; MAX_CPUS],
            observer: system.observer,
            observed: Vec::new(),
            artist: system.pictures.then(Artist::default),
        }
    }

    pub fn resumed(&mut self, cpu: u8, guest: GuestId, pc: u64) {
        self.fetching[usize::from(cpu)] = None;
        let last = self.last[usize::from(cpu)].replace(guest);
        self.observe(guest, Observation::resume(pc, cpu, last.filter(|last| *last != guest)));
    }

    pub fn exited(&mut self, cpu: u8) {
        self.fetching[usize::from(cpu)] = None;
        self.send_observations();
        self.changed();
    }

    fn is_fetched_already(&mut self, cpu: u8, usage: Use, ma: u64) -> bool {
        usage == Use::Fetch && self.fetching[usize::from(cpu)].replace(ma / LINE) == Some(ma / LINE)
    }

    pub fn el2_uses(&mut self, cpu: u8, usage: Use, ma: u64) {
        if !self.is_fetched_already(cpu, usage, ma) {
            self.caches.access(cpu, Culprit::Hypervisor, usage, ma);
        }
    }

    pub fn guest_uses(
        &mut self,
        cpu: u8,
        context: &Context,
        usage: Use,
        va: u64,
        ma: u64,
        ram: Ram,
    ) {
        if self.is_fetched_already(cpu, usage, ma) {
            return;
        }
        let lost = self.tlbs[usize::from(cpu)].look_up(context, va).err();
        if lost.is_some() {
            let is_global = self.walk(cpu, context, va, ram);
            self.tlbs[usize::from(cpu)].fill(context, va, ma, is_global);
        }
        let mut observation = match context.caches_on || context.is_always_cached() {
            true => self.caches.access(cpu, Culprit::Guest(context.guest), usage, ma),
            false => self.caches.bypass(usage, ma),
        };
        (observation.va, observation.missed_tlb) = (va, lost.is_some());
        observation.culprits[TLB] = lost.unwrap_or_default();
        self.observe(context.guest, observation);
        if let Some(artist) = &mut self.artist {
            artist.note(context.guest, va, ma);
        }
    }

    /// Reads through the caches each entry that translates `va`, and says whether the last of
    /// stage 1 is global. No entry of an upper level is kept in the TLB.
    fn walk(&mut self, cpu: u8, context: &Context, va: u64, ram: Ram) -> bool {
        let mut read = |ma| {
            let observation = self.caches.access(cpu, Culprit::Guest(context.guest), Use::Walk, ma);
            self.observe(context.guest, Observation { va, ..observation });
            ram.word(ma)
        };
        let stage1 = context.half_of(va).and_then(|regime| {
            regime.translate(va, |pa| {
                let (ma, _) = context.stage2.translate(pa, &mut read)?;
                read(ma)
            })
        });
        context.stage2.translate(stage1.map_or(va, |(pa, _)| pa), read);
        stage1.is_none_or(|(_, leaf)| leaf.is_global())
    }

    fn observe(&mut self, guest: GuestId, observation: Observation) {
        if self.observer == Some(guest) {
            self.observed.push(observation);
            if self.observed.len() == BATCH {
                self.send_observations();
            }
        }
    }

    fn send_observations(&mut self) {
        if !self.observed.is_empty() {
            self.outbox.push_back(Message::Observed(std::mem::take(&mut self.observed)));
        }
    }

    pub fn invalidate(&mut self, tlbi: Tlbi, operand: u64, vmid: u16, reached: Cpus) {
        let tlbs = self.tlbs.iter_mut().enumerate().filter(|(cpu, _)| reached & 1 << cpu != 0);
        tlbs.for_each(|(_, tlb)| tlb.invalidate(tlbi, operand, vmid));
        self.changed();
    }

    /// A `DC` by address.
    pub fn maintain(&mut self, ma: u64, invalidates: bool) {
        self.caches.maintain(ma, invalidates);
    }

    pub fn by_set_and_way(&mut self, cpu: u8, operand: u64, invalidates: bool) {
        self.caches.by_set_and_way(cpu, operand, invalidates);
    }

    pub fn empty_instruction_caches(&mut self, reached: Cpus) {
        self.caches.empty_instructions(reached);
        self.changed();
    }

    /// The next record that the hypervisor sends is worth a picture.
    fn changed(&mut self) {
        if let Some(artist) = &mut self.artist {
            artist.is_due = true;
        }
    }

    /// The hypervisor has sent a byte to the host.
    pub fn console_written(&mut self) {
        let Some(artist) = &mut self.artist else { return };
        self.outbox.extend(artist.after_byte(&self.tlbs, &self.caches));
    }
}
