//! Which processor may hold the entries of which tables. No tag stands for two things at once.

use super::stale::Key;
use super::tables::Tree;
use super::{OfCpu, OfGuest};
use crate::arm::tables::Regime;
use crate::finding::Judged;
use crate::state::{Context, Cpus};
use crate::{Finding, GuestId, Kind, Rule, Site, Witness};

impl OfGuest {
    /// The guest has asked for a reset.
    pub fn end_life(&mut self) {
        self.old_life = self.stage1;
    }

    /// Whether `cpus` may hold entries of a table that `context` does not use.
    pub fn holds_another_table(&self, context: &Context, cpus: Cpus) -> bool {
        let is_other = |regime: Regime| !context.halves.contains(&Some(regime));
        self.tags.iter().any(|(&(_, regime), held)| held & cpus != 0 && is_other(regime))
    }

    /// The tags that `regime`'s entries may be held under, and where.
    pub(super) fn tags_of(&self, regime: Regime) -> Vec<(Option<u16>, Cpus)> {
        let own = self.tags.iter().filter(|((_, it), _)| *it == regime);
        own.map(|(&(asid, _), &cpus)| (asid, cpus)).collect()
    }
}

impl OfCpu {
    /// Why entries that this processor had at the time `since` may still be there.
    pub fn why_not_emptied(&self, since: u64) -> (String, Option<Site>) {
        let Some((tlbi, operand, site, _)) = self.last.filter(|(.., when)| *when > since) else {
            return ("no TLBI was issued".into(), None);
        };
        let tlbi = tlbi.describe(operand);
        match self.pending.is_empty() {
            true => (format!("the last invalidation, {tlbi}, does not cover them"), Some(site)),
            false => (format!("no DSB has waited for {tlbi}"), Some(site)),
        }
    }
}

impl Witness<'_> {
    /// From now on, this processor may hold whatever `context` lets it walk.
    pub(crate) fn may_walk(&mut self, context: &Context) -> Judged {
        let (id, here, site) = (context.guest, self.this_cpu(), self.site);
        let found = |detail: String| Finding::new(Rule::Tlb, id, detail).site("used", site);
        let shares = |(other, guest): &(GuestId, &crate::state::Guest)| {
            *other != id && guest.tlb.held & here != 0 && guest.tlb.vmid == context.vmid
        };
        if let Some((other, _)) = (0..=GuestId::MAX).zip(&self.guests).find(shares) {
            let (vmid, name) = (context.vmid, self.name(other));
            return Err(found(format!(
                "it has VMID {vmid}, as entries of {name}'s in the TLB may"
            )));
        }
        let tlb = &mut self.guest(id).tlb;
        if tlb.held != 0 && tlb.vmid != context.vmid {
            return Err(found(format!(
                "its VMID changes from {} to {}, and the TLB may hold entries under the first",
                tlb.vmid, context.vmid
            )));
        }
        let last = &mut tlb.vcpu[usize::from(site.cpu)];
        if tlb.stage1 & here == 0 {
            *last = None;
        }
        if context.mmu_on && last.replace(context.vcpu).is_some_and(|last| last != context.vcpu) {
            return Err(found(format!(
                "processor {} runs another of its virtual processors under the same VMID, and no \
                 TLBI VMALLE1 has dropped the entries of the last",
                site.cpu
            )));
        }
        tlb.vmid = context.vmid;
        tlb.held |= here;
        tlb.stage1 |= here;
        if self.kind(id) == Kind::Unmodified {
            return Ok(());
        }
        for regime in context.halves.into_iter().flatten() {
            let tree = Tree { guest: id, stage2: false, regime };
            if self.follow(tree)? {
                self.tag(tree, Some(context.asid))?;
                self.tag(tree, None)?;
            }
        }
        Ok(())
    }

    /// What this processor holds of other tables under the same tag becomes stale.
    fn tag(&mut self, tree: Tree, asid: Option<u16>) -> Judged {
        let here = self.this_cpu();
        let tags = &mut self.guest(tree.guest).tlb.tags;
        let cpus = tags.entry((asid, tree.regime)).or_default();
        if std::mem::replace(cpus, *cpus | here) & here != 0 {
            return Ok(());
        }
        let rival = tags.iter_mut().find(|((its_asid, regime), cpus)| {
            let is_same_tag = *its_asid == asid && regime.upper == tree.regime.upper;
            is_same_tag && *regime != tree.regime && **cpus & here != 0
        });
        let Some((&(_, regime), cpus)) = rival else { return Ok(()) };
        *cpus &= !here;
        tags.retain(|_, cpus| *cpus != 0);

        let old = Tree { regime, ..tree };
        if asid.is_none() && !self.tables.has_globals(old) {
            return Ok(());
        }
        for (address, entry) in self.tables.entries_of(old) {
            if !entry.is_cacheable() || entry.is_global() != asid.is_none() {
                continue;
            }
            let key = Key { own: true, stage2: false, level: entry.level, address, asid };
            if self.kind(tree.guest) == Kind::Untrusted {
                let tag = asid.map_or("no ASID".into(), |asid| format!("ASID {asid}"));
                let detail = format!(
                    "the table at pa {:#x} becomes current, and the TLB may hold entries of the \
                     one at {:#x} under the same tag, {tag}",
                    tree.regime.root, regime.root
                );
                let finding = key.place(Finding::new(Rule::Tlb, tree.guest, detail));
                return Err(finding.site("used", self.site));
            }
            self.add_stale(tree.guest, key, entry, here, 0).is_of_old_table();
        }
        Ok(())
    }

    /// `cpus` have dropped the guest's entries under the tags that `is_dropped`. One that runs the
    /// guest may have walked its tables again already.
    pub(super) fn untag(
        &mut self,
        id: GuestId,
        cpus: Cpus,
        is_dropped: impl Fn(Option<u16>) -> bool,
    ) {
        self.guests[usize::from(id)].tlb.tags.retain(|&(asid, regime), held| {
            let uses = |context: Context| {
                context.guest == id
                    && context.halves.contains(&Some(regime))
                    && asid.is_none_or(|asid| asid == context.asid)
            };
            for (number, cpu) in self.cpus.iter().enumerate() {
                if is_dropped(asid) && !cpu.running.is_some_and(uses) {
                    *held &= !(cpus & 1 << number);
                }
            }
            *held != 0
        });
    }
}
