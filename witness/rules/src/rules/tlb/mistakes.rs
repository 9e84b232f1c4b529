//! A trusted guest's own maintenance. It hurts only itself, and may leave a stale entry about as
//! long as it likes, so its mistake is found when it uses an address that the entry covers.

use super::OfCpu;
use super::stale::Key;
use crate::arm::tables::{COMPARED, Entry, Regime, span};
use crate::arm::{Register, Registers, bit, field};
use crate::finding::Judged;
use crate::state::Context;
use crate::{Finding, Kind, Repeat, Rule, Site, Use, Witness};

/// How many changes that lack a barrier are remembered.
const MOST_AWAITED: usize = 64;

/// A change that the guest cannot rely on yet.
pub struct Awaited {
    /// What it lacks, in words: a `DSB`, and an `ISB` after that.
    lacks: [&'static str; 2],
    addresses: std::ops::Range<u64>,
    /// The tables that it is about, or the ASID, unless it is about any.
    regime: Option<Regime>,
    asid: Option<u16>,
    site: Site,
    pub is_published: bool,
}

impl OfCpu {
    /// An `ISB`, or an exception's entry or return.
    pub fn synchronize(&mut self) {
        self.awaited.retain(|change| !change.is_published);
    }
}

impl Witness<'_> {
    fn expect(&mut self, change: Awaited) {
        let awaited = &mut self.cpu().tlb.awaited;
        if awaited.len() == MOST_AWAITED {
            awaited.pop_front();
        }
        awaited.push_back(change);
    }

    /// The guest has stored a new entry.
    pub(super) fn await_dsb(&mut self, regime: Regime, key: Key) {
        self.expect(Awaited {
            lacks: [
                "a DSB has made its new entry visible to the walker, so it may fault",
                "an ISB has followed the DSB for its new entry, so it may fault",
            ],
            addresses: key.address..key.address + span(key.level),
            regime: Some(regime),
            asid: None,
            site: self.site,
            is_published: false,
        });
    }

    /// Its invalidation of the entry that `store` replaced is complete.
    pub(super) fn await_isb(&mut self, key: Key, store: Site) {
        self.expect(Awaited {
            lacks: ["", "an ISB has followed the TLBI and its DSB, so it may use the old entry"],
            addresses: key.address..key.address + span(key.level),
            regime: None,
            asid: key.asid,
            site: store,
            is_published: true,
        });
    }

    /// It writes `TTBR0_EL1`.
    pub(crate) fn guest_changes_table(&mut self, context: &Context) {
        if let (Kind::Trusted, Some(lower)) = (self.kind(context.guest), context.halves[0]) {
            self.expect(Awaited {
                lacks: [
                    "",
                    "an ISB has followed its write of TTBR0_EL1, so it may use either table",
                ],
                addresses: 0..lower.end(),
                regime: None,
                asid: None,
                site: self.site,
                is_published: true,
            });
        }
    }

    fn is_wary(&self, context: &Context) -> bool {
        let stale = &self.guests[usize::from(context.guest)].tlb.stale;
        self.kind(context.guest) == Kind::Trusted
            && !(stale.is_empty() && self.cpus[usize::from(self.site.cpu)].tlb.awaited.is_empty())
    }

    /// The guest is about to run instructions from `va`.
    pub(crate) fn guest_fetches(
        &mut self,
        context: &Context,
        va: u64,
        registers: &mut dyn Registers,
    ) -> Judged<Repeat> {
        if !self.is_wary(context) {
            return Ok(Repeat::NotThisPage);
        }
        if va.is_multiple_of(0x80) && va & !0x7ff == registers.read(Register::VBAR_EL1) & !0x7ff {
            // An access that aborts is a use too: with the old entry, it might have succeeded.
            let syndrome = registers.read(Register::ESR_EL1);
            let usage = match field(syndrome, 26, 6) {
                _ if field(va, 7, 2) != 0 => None,
                0x20 | 0x21 => Some(Use::Fetch),
                0x24 | 0x25 => Some(if bit(syndrome, 6) { Use::Store } else { Use::Load }),
                _ => None,
            };
            if let Some(usage) = usage {
                self.site.pc = registers.read(Register::ELR_EL1);
                self.guest_uses(context, registers.read(Register::FAR_EL1), usage)?;
                self.site.pc = va;
            }
            return self.synchronize(registers).map(|()| Repeat::Everything);
        }
        self.guest_uses(context, va, Use::Fetch).map(|()| Repeat::Each)
    }

    pub(crate) fn guest_uses(&mut self, context: &Context, va: u64, usage: Use) -> Judged {
        if !self.is_wary(context) {
            return Ok(());
        }
        let finding = self.stale_for(context, va, usage).or_else(|| self.awaited_for(context, va));
        finding.map_or(Ok(()), |mut finding| {
            finding.guests_own = true;
            Err(finding.va(va).site("used", self.site))
        })
    }

    fn stale_for(&self, context: &Context, va: u64, usage: Use) -> Option<Box<Finding>> {
        let all = &self.guests[usize::from(context.guest)].tlb.stale;
        let keys = (0..=3).rev().flat_map(|level| {
            let address = va & COMPARED & !(span(level) - 1);
            [Some(context.asid), None].map(|asid| Key {
                own: true,
                stage2: false,
                level,
                address,
                asid,
            })
        });
        let matters = |key: &Key| {
            all.get(key).filter(|stale| stale.cpus & self.this_cpu() != 0).is_some_and(|stale| {
                let now = context.entry(va, key.level, self.ram);
                !now.is_some_and(|now| serves_alike(stale.entry, now, usage))
            })
        };
        let key = { keys }.find(matters)?;
        Some(self.stale_finding(context.guest, key, "it uses an address"))
    }

    fn awaited_for(&self, context: &Context, va: u64) -> Option<Box<Finding>> {
        let change = self.cpus[usize::from(self.site.cpu)].tlb.awaited.iter().find(|change| {
            change.site.guest == Some(context.guest)
                && change.addresses.contains(&(va & COMPARED))
                && change.regime.is_none_or(|regime| context.half_of(va) == Some(regime))
                && change.asid.is_none_or(|asid| asid == context.asid)
        })?;
        let lacks = change.lacks[usize::from(change.is_published)];
        let detail = format!("it uses an address before {lacks}");
        Some(Finding::new(Rule::Tlb, context.guest, detail).site("changed", change.site))
    }
}

/// Whether it makes no difference to `usage` which of the two entries the processor takes.
fn serves_alike(old: Entry, now: Entry, usage: Use) -> bool {
    // The access flag and EL0's permission; then what forbids a store, or a fetch.
    let heeded = 1 << 10
        | 1 << 6
        | 1 << 61
        | match usage {
            Use::Store => 1 << 7 | 1 << 62,
            Use::Fetch => 0b11 << 53 | 0b11 << 59,
            _ => 0,
        };
    old.level == now.level && old.may_become(now) && (old.meaning() ^ now.meaning()) & heeded == 0
}
