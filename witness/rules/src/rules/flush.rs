//! The policy `flush`: between two guests, or two tables, the TLB and every cache are emptied.

use crate::arm::{BySetAndWay, Cache, bit, field};
use crate::finding::Judged;
use crate::state::Context;
use crate::{Finding, GuestId, Kind, Rule, Site, Witness};

/// Which sets and ways a processor has cleaned and invalidated since a guest last ran on it.
#[derive(Default)]
pub struct Sweep {
    levels: Vec<Level>,
}

struct Level {
    cache: Cache,
    /// A bit for each set of each way.
    done: Vec<u64>,
    count: u32,
    /// All are done, and a `DSB` has waited for them.
    complete: bool,
    last: Option<Site>,
    /// The last operation that came before the level within was complete.
    too_soon: Option<Site>,
}

impl Sweep {
    pub fn new(caches: &[Cache]) -> Self {
        let level = |&cache: &Cache| Level {
            cache,
            done: vec![0; (cache.sets * cache.ways).div_ceil(64) as usize],
            count: 0,
            complete: false,
            last: None,
            too_soon: None,
        };
        Self { levels: caches.iter().map(level).collect() }
    }

    /// A guest has filled the caches again.
    pub fn begin(&mut self) {
        for level in &mut self.levels {
            if level.count != 0 {
                level.done.fill(0);
            }
            (level.count, level.complete, level.last, level.too_soon) = (0, false, None, None);
        }
    }

    fn note(&mut self, operand: u64, site: Site) {
        let mut within_are_complete = true;
        for level in &mut self.levels {
            if u64::from(level.cache.level) != field(operand, 1, 3) {
                within_are_complete &= level.complete;
            } else if !within_are_complete {
                level.too_soon = Some(site);
            } else if let Some((set, way)) = level.cache.place(operand) {
                let index = (way * level.cache.sets + set) as usize;
                let (word, mask) = (&mut level.done[index / 64], 1 << (index % 64));
                level.count += u32::from(*word & mask == 0);
                *word |= mask;
                level.last = Some(site);
            }
        }
    }

    /// A `DSB`.
    pub fn complete(&mut self) {
        for level in &mut self.levels {
            level.complete = level.count == level.cache.sets * level.cache.ways;
        }
    }

    /// What is missing, and the instruction that came nearest.
    fn gap(&self) -> Option<(String, Option<Site>)> {
        let level = self.levels.iter().find(|level| !level.complete)?;
        let Cache { sets, ways, .. } = level.cache;
        let (name, left) = (level.cache.name(), sets * ways - level.count);
        let first = level.done.iter().take_while(|word| **word == u64::MAX).count();
        let missing = if left == 0 {
            format!("no DSB has waited for the flush of {name}")
        } else if level.too_soon.is_some() {
            format!("{name} was flushed before a DSB had waited for the level within it")
        } else {
            let index = first as u32 * 64 + level.done[first].trailing_ones();
            format!(
                "no DC CISW has reached {left} of the {} lines of {name}, first set {} of way {}",
                sets * ways,
                index % sets,
                index / sets
            )
        };
        Some((missing, level.too_soon.or(level.last)))
    }
}

impl Witness<'_> {
    pub(crate) fn by_set_and_way(&mut self, what: BySetAndWay, operand: u64) -> Judged {
        let site = self.site;
        match self.running() {
            // HCR_EL2.TSW.
            Some(context) if bit(context.hcr, 22) => {
                self.guest_asks_for_cleaning(&context);
                return Ok(());
            }
            // Under stage 2, a guest's invalidation cleans as well.
            Some(_) => {}
            None if what == BySetAndWay::CleanAndInvalidate => self.cpu().sweep.note(operand, site),
            None if what == BySetAndWay::Invalidate && self.cpu().el2_cached => {
                let detail = "DC ISW discards whatever dirty line is in that set and way";
                return Err(Finding::new(Rule::Caches, None, detail).site("used", site));
            }
            None => {}
        }
        if let Some(simulation) = &mut self.simulation {
            simulation.by_set_and_way(site.cpu, operand, what != BySetAndWay::Clean);
        }
        Ok(())
    }

    /// The guest is about to run. If its policy or its predecessor's asks for a flush, there was one.
    pub(crate) fn check_flush(&mut self, context: &Context) -> Judged {
        let Some((last, left)) = self.cpu().last else { return Ok(()) };
        let id = context.guest;
        let flushes = |id: GuestId| self.system.guests[usize::from(id)].flush;
        let changes_table = self.kind(id) == Kind::Untrusted && last.halves != context.halves;
        let is_other = last.guest != id;
        if !(flushes(id) || flushes(last.guest)) || !(is_other || changes_table) {
            return Ok(());
        }
        let remains = |(other, guest): &(GuestId, &crate::state::Guest)| {
            let is_held = match *other == id {
                true => !is_other && guest.tlb.holds_another_table(context, self.this_cpu()),
                false => guest.tlb.held & self.this_cpu() != 0,
            };
            is_held && (flushes(id) || *other == last.guest)
        };
        let cpu = &self.cpus[usize::from(self.site.cpu)];
        let (rule, missing, nearest) =
            if let Some((other, _)) = (0..=GuestId::MAX).zip(&self.guests).find(remains) {
                let (why, nearest) = cpu.tlb.why_not_emptied(left);
                let name = self.name(other);
                (Rule::Tlb, format!("the TLB may hold old entries of {name}'s: {why}"), nearest)
            } else if let Some((missing, nearest)) = cpu.sweep.gap() {
                (Rule::Caches, missing, nearest)
            } else if cpu.caches.emptied < left {
                (Rule::Caches, "no IC IALLU was issued and waited for".into(), None)
            } else {
                return Ok(());
            };
        let after = match is_other {
            true => self.name(last.guest),
            false => "a change of table",
        };
        let detail = format!("it runs after {after} under the policy flush, but {missing}");
        Err(Finding::new(rule, id, detail).site("flushed", nearest).site("resumed", self.site))
    }
}
