//! The entries that have left the tables and may not have left the TLB.
//!
//! One goes when a `DSB` has made the store visible, a `TLBI` has then covered it, and another
//! `DSB` has waited for that.

use std::ops::{Range, RangeInclusive};

use super::Target;
use crate::arm::invalidation::Family;
use crate::arm::tables::{Entry, span, whole};
use crate::arm::{Registers, Tlbi};
use crate::finding::Judged;
use crate::state::{self, Context, Cpus};
use crate::{Finding, GuestId, Kind, Rule, Site, Witness};

/// What a TLB knows an entry by, within one VMID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    /// The guest must drop it, and not the hypervisor.
    pub own: bool,
    pub stage2: bool,
    pub level: u8,
    /// The first that it translates, without its top byte.
    pub address: u64,
    pub asid: Option<u16>,
}

impl Key {
    /// The keys of this kind and level that translate any of `addresses`.
    pub fn within(own: bool, stage2: bool, level: u8, addresses: &Range<u64>) -> Range<Self> {
        let key = |address| Self { own, stage2, level, address, asid: None };
        key(addresses.start & !(span(level) - 1))..key(addresses.end)
    }

    /// All the guest's own keys, or all the hypervisor's.
    pub fn all(own: bool) -> RangeInclusive<Self> {
        let first = Self { own, stage2: false, level: 0, address: 0, asid: None };
        first..=Self { stage2: true, level: u8::MAX, ..first }
    }

    /// Gives `finding` the address.
    pub fn place(self, finding: Box<Finding>) -> Box<Finding> {
        if self.stage2 { finding.pa(self.address) } else { finding.va(whole(self.address)) }
    }

    pub fn describe(self) -> String {
        let tag = self.asid.map(|asid| format!(", ASID {asid}")).unwrap_or_default();
        format!("stage-{} entry (level {}{tag})", 1 + u8::from(self.stage2), self.level)
    }
}

pub struct Stale {
    pub entry: Entry,
    /// The processors that may hold it.
    pub cpus: Cpus,
    /// Those that may hold it combined with stage 1.
    pub combined: Cpus,
    /// The store that replaced it, and the time of that; 0 if the table was replaced.
    pub store: Site,
    stored: u64,
    /// Why the last `TLBI` that covered it was not enough.
    miss: Option<(&'static str, Site)>,
}

impl Stale {
    /// No store has to be seen before a `TLBI` can drop it.
    pub fn is_of_old_table(&mut self) {
        self.stored = 0;
    }
}

impl Witness<'_> {
    pub(super) fn add_stale(
        &mut self,
        id: GuestId,
        key: Key,
        entry: Entry,
        cpus: Cpus,
        combined: Cpus,
    ) -> &mut Stale {
        let (store, stored) = (self.site, self.now);
        self.cpu().tlb.pending.remove(&(id, Target::Stale(key)));
        if key.stage2 {
            self.tables.with_stale_stage2.insert(id);
        }
        let new = Stale { entry, cpus, combined, store, stored, miss: None };
        let stale = self.guest(id).tlb.stale.entry(key).or_insert(new);
        stale.cpus |= cpus;
        stale.combined |= combined;
        (stale.store, stale.stored, stale.miss) = (store, stored, None);
        stale
    }

    /// A `DSB` that waits for stores.
    pub(crate) fn publish_stores(&mut self, shared: bool) {
        let now = self.now;
        let tlb = &mut self.cpu().tlb;
        tlb.published = [now, if shared { now } else { tlb.published[1] }];
        tlb.unpublished = None;
        tlb.awaited.iter_mut().for_each(|change| change.is_published = true);
    }

    pub(crate) fn invalidate(&mut self, tlbi: Tlbi, operand: u64, registers: &mut dyn Registers) {
        let (reached, running) = (self.reached(tlbi.broadcast), self.running());
        let vmid = running.map_or_else(|| state::vmid(registers), |context| context.vmid);
        if let Some(simulation) = &mut self.simulation {
            simulation.invalidate(tlbi, operand, vmid, reached);
        }
        if running.is_some_and(|context| self.kind(context.guest) == Kind::Unmodified) {
            return;
        }
        self.cpu().tlb.last = Some((tlbi, operand, self.site, self.now));
        let is_global = tlbi.family == Family::EveryVmid;
        let is_sure = is_global || running.is_some() || vmid == self.cpu().tlb.vmid;
        for id in (0..=GuestId::MAX).take(self.guests.len()) {
            let tlb = &self.guest(id).tlb;
            if (is_global || tlb.vmid == vmid) && (tlb.held != 0 || !tlb.stale.is_empty()) {
                self.doom(id, tlbi, operand, if is_sure { reached } else { 0 });
            }
        }
    }

    /// Notes what `tlbi` will have dropped of the guest's entries from `reached`.
    fn doom(&mut self, id: GuestId, tlbi: Tlbi, operand: u64, reached: Cpus) {
        use Family::{Asid, BothStages, EveryVmid, Pa, Stage1};
        let mut doomed = match tlbi.family {
            Asid => vec![(Target::Asid((operand >> 48) as u16), reached)],
            Stage1 => vec![(Target::Stage1, reached)],
            BothStages | EveryVmid => vec![(Target::Stage1, reached), (Target::Stage2, reached)],
            _ => Vec::new(),
        };
        let addresses = tlbi.addresses(operand);
        let kinds = [(false, false), (false, true), (true, false)].into_iter();
        let ranges = kinds.flat_map(|kind| (0..=3).map(move |level| (kind, level)));
        let all = &mut self.guests[usize::from(id)].tlb.stale;
        for ((own, stage2), level) in ranges.take(if all.is_empty() { 0 } else { usize::MAX }) {
            for (&key, stale) in all.range_mut(Key::within(own, stage2, level, &addresses)) {
                let is_covered = match key.stage2 {
                    true => matches!(tlbi.family, Pa | Stage1 | BothStages | EveryVmid),
                    false => tlbi.covers_asid(operand, key.asid),
                };
                if !is_covered || tlbi.last_level && !stale.entry.is_leaf() {
                    continue;
                }
                let seen_by = match self.cpus[usize::from(stale.store.cpu)].tlb.published {
                    [_, all] if all >= stale.stored => Cpus::MAX,
                    [own, _] if own >= stale.stored => 1 << stale.store.cpu,
                    _ => 0,
                };
                let (cpus, holders) = (reached & seen_by, stale.cpus | stale.combined);
                let is_early = key.stage2 && tlbi.family == Stage1;
                let miss = match () {
                    () if reached == 0 => "no ISB came between the change of VMID and the TLBI",
                    () if holders & !seen_by != 0 => {
                        "no DSB made the store visible before the TLBI, so a walk could fetch the \
                         old entry again"
                    }
                    () if holders & !reached != 0 => "the TLBI was local to another processor",
                    () if is_early && stale.cpus != 0 => {
                        "TLBI VMALLE1 came before a DSB had waited for a TLBI IPAS2E1 that covers \
                         it, so a walk could combine it with stage 1 again"
                    }
                    () => "",
                };
                stale.miss = (!miss.is_empty()).then_some((miss, self.site));
                if is_early {
                    doomed.push((Target::Combined(key), cpus & !stale.cpus));
                    continue;
                }
                doomed.push((Target::Stale(key), cpus));
                if key.stage2 && tlbi.family != Pa {
                    doomed.push((Target::Combined(key), cpus));
                }
            }
        }
        let pending = &mut self.cpu().tlb.pending;
        for (target, cpus) in doomed.into_iter().filter(|(_, cpus)| *cpus != 0) {
            *pending.entry((id, target)).or_default() |= cpus;
        }
    }

    /// A `DSB` has waited for this processor's `TLBI`s, as far as they concern `reached`.
    pub(crate) fn complete_invalidations(&mut self, reached: Cpus) {
        for ((id, target), cpus) in std::mem::take(&mut self.cpu().tlb.pending) {
            if cpus & !reached != 0 {
                self.cpu().tlb.pending.insert((id, target), cpus & !reached);
            }
            let cpus = cpus & reached;
            let guest = self.guest(id);
            let kept = !cpus | guest.running;
            match target {
                Target::Stale(key) => self.drop_stale(id, key, cpus, 0),
                Target::Combined(key) => self.drop_stale(id, key, 0, cpus),
                Target::Asid(named) => self.untag(id, cpus, |asid| asid == Some(named)),
                Target::Stage1 => {
                    guest.tlb.stage1 &= kept;
                    guest.tlb.old_life &= kept;
                    self.untag(id, cpus, |_| true);
                }
                Target::Stage2 => guest.tlb.held &= kept,
            }
        }
    }

    fn drop_stale(&mut self, id: GuestId, key: Key, cpus: Cpus, combined: Cpus) {
        let here = self.this_cpu();
        let all = &mut self.guest(id).tlb.stale;
        let Some(mut stale) = all.remove(&key) else { return };
        stale.cpus &= !cpus;
        stale.combined &= !combined;
        // The guest knows of one processor. Once that is clean, the others are the hypervisor's job.
        let (own, store) = (key.own && stale.cpus & here != 0, stale.store);
        if stale.cpus | stale.combined != 0 {
            all.insert(Key { own, ..key }, stale);
        }
        if key.own && !own {
            self.await_isb(key, store);
        }
    }

    /// A finding of `what`, followed by why the entry may still be held.
    pub(super) fn stale_finding(&self, id: GuestId, key: Key, what: &str) -> Box<Finding> {
        let stale = &self.guests[usize::from(id)].tlb.stale[&key];
        let is_for_it = |target: fn(Key) -> Target| {
            self.cpus.iter().find(|cpu| cpu.tlb.pending.contains_key(&(id, target(key))))
        };
        let waiting = is_for_it(Target::Stale).or_else(|| is_for_it(Target::Combined));
        let issuer = waiting.unwrap_or(&self.cpus[usize::from(stale.store.cpu)]);
        let last = issuer.tlb.last.filter(|(.., when)| *when > stale.stored && stale.stored != 0);
        let tlbi = last.map(|(_, _, site, _)| site);
        let (why, tlbi) = match (stale.miss, last) {
            (Some((miss, site)), _) => (miss.to_owned(), Some(site)),
            _ if waiting.is_some() => ("no DSB has waited for the TLBI".into(), tlbi),
            _ if stale.cpus == 0 => {
                let why = "TLBI IPAS2E1 leaves the entries that combine it with stage 1, and no \
                           TLBI VMALLE1 followed";
                (why.into(), tlbi)
            }
            (_, Some((last, operand, ..))) => {
                (format!("{} does not cover it", last.describe(operand)), tlbi)
            }
            _ if stale.stored == 0 => {
                ("it is of another table that had this tag, and no TLBI came between".into(), None)
            }
            _ => ("no TLBI followed the store".into(), None),
        };
        let holder = (stale.cpus | stale.combined).trailing_zeros();
        let whose =
            if self.cpus.len() > 1 { format!("processor {holder}'s") } else { "the".into() };
        let detail = format!("{what}, while {whose} TLB may hold an old {}: {why}", key.describe());
        let mut finding = key.place(Finding::new(Rule::Tlb, id, detail));
        if stale.entry.is_leaf() {
            let output = stale.entry.output();
            finding = if key.stage2 { finding.ma(output) } else { finding.pa(output) };
        }
        finding.site("changed", stale.store).site("invalidated", tlbi)
    }

    /// The guest is about to run on this processor.
    pub(crate) fn check_tlb(&mut self, context: &Context) -> Judged {
        let (id, here, site) = (context.guest, self.this_cpu(), self.site);
        let guest = &self.guests[usize::from(id)];
        let mut stale = guest.tlb.stale.range(Key::all(false));
        if let Some((&key, _)) = stale.find(|(_, it)| (it.cpus | it.combined) & here != 0) {
            return Err(self.stale_finding(id, key, "it resumes").site("resumed", site));
        }
        if guest.tlb.old_life & here != 0 && !guest.resetting {
            let detail = "it starts again after a reset, and the TLB may hold its old entries";
            return Err(Finding::new(Rule::Tlb, id, detail).site("resumed", site));
        }
        match self.cpu().tlb.unpublished {
            Some((guest, key, store)) if guest == id => {
                let detail = format!(
                    "it resumes before a DSB has made a new {} visible to the walker, so it may \
                     fault on a page that it has",
                    key.describe()
                );
                let finding = key.place(Finding::new(Rule::Tlb, id, detail));
                Err(finding.site("stored", store).site("resumed", site))
            }
            _ => Ok(()),
        }
    }

    /// The frame of `ma` is in no stage 2, and is about to have a new use.
    pub(crate) fn check_nothing_leads_to(&mut self, ma: u64) -> Judged {
        if self.tables.with_stale_stage2.is_empty() {
            return Ok(());
        }
        let of = |id: GuestId| {
            let all = self.guests[usize::from(id)].tlb.stale.range(Key::all(false));
            all.filter(|(key, _)| key.stage2).map(move |(key, stale)| (id, *key, stale.entry))
        };
        self.tables.with_stale_stage2.retain(|id| of(*id).next().is_some());
        let leads_there = |&(_, _, entry): &(_, _, Entry)| {
            let bytes = span(if entry.is_leaf() { entry.level } else { 3 });
            ma.wrapping_sub(entry.output()) < bytes
        };
        match self.tables.with_stale_stage2.iter().flat_map(|id| of(*id)).find(leads_there) {
            Some((id, key, _)) => {
                let finding = self.stale_finding(id, key, "a frame that it had is used again");
                Err(finding.ma(ma).site("used", self.site))
            }
            None => Ok(()),
        }
    }
}
