//! What one processor's real TLB may hold.

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::vec::Vec;

use tabique_abi::layout::TABLE_WINDOW;
use tabique_abi::trace::Regime;
use tabique_abi::{GuestId, Ma, Pa};
use tabique_model::Invariant;

use super::{Translation, current_vmid};
use crate::finding::{Check, Finding, demand};
use crate::walker::{self, Entry, reach};
use tabique_memory::Op;

/// Whose entries the TLB takes in while a guest's registers are on the processor.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag {
    pub vmid: u16,
    pub guest: GuestId,
    /// An untrusted guest's ASID and table. The others manage their own.
    pub space: Option<(u16, Pa)>,
}

/// How far the removal of an entry has come. Each step counts only after the one before.
#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Written,
    /// The walker can no longer refill the TLB from it.
    Visible,
    Stage2Issued,
    /// Only entries combined with stage 1 are left.
    Stage2Done,
    Issued,
}

/// An entry that is gone from its table, and may be in the TLB.
struct Stale {
    translation: Translation,
    entry: Entry,
    frame: Option<Ma>,
    vmid: u16,
    asid: Option<u16>,
    progress: Progress,
}

#[derive(Default)]
pub struct Tlb {
    /// Every tag that entries may be cached under.
    tags: BTreeSet<Tag>,
    /// What the registers hold, and what the processor may still go by until the next `ISB`.
    written: Option<Tag>,
    effective: Option<Tag>,
    stale: Vec<Stale>,
    /// Invalidations that no `DSB` has waited for yet, with their VMID.
    issued: Vec<(tabique_memory::Tlb, u16)>,
    unfenced_store: bool,
    /// The real VMID when all was last invalidated, if that was since a guest was loaded.
    emptied_under: Option<u16>,
    /// The guest whose entries were removed, for the other processors to be checked.
    pub lost_entries: Option<GuestId>,
}

pub fn violation(detail: impl Into<alloc::string::String>) -> Finding {
    Finding::new(Invariant::ValidTlb.name(), detail)
}

impl Tlb {
    pub fn tags(&self) -> impl Iterator<Item = Tag> {
        self.tags.iter().copied()
    }

    /// An exception, or the `AT` that fetched a batch's entry, has synchronized the context.
    pub fn synchronized(&mut self) {
        self.effective = self.written;
    }

    /// Whether it may hold entries of `guest`, which runs under `vmid`.
    pub fn holds(&self, vmid: u16, guest: GuestId) -> bool {
        self.tags.range(under_vmid(vmid)).any(|tag| tag.guest == guest)
    }

    pub fn drop_guest(&mut self, vmid: u16) {
        self.tags.extract_if(under_vmid(vmid), |_| true).for_each(drop);
    }

    /// Another guest's registers are about to be loaded. An earlier flush does not count for it.
    pub fn loading(&mut self) {
        self.emptied_under = None;
    }

    pub fn observe(&mut self, op: Op) {
        match op {
            Op::Store { .. } => self.unfenced_store = true,
            Op::SetTtbr0(value) => {
                let space = Some((walker::tag(value), Pa(walker::base(value))));
                self.written = self.written.map(|tag| Tag { space, ..tag });
                self.tags.extend(self.written);
            }
            Op::Synchronize => self.synchronized(),
            Op::StoresVisible => self.stores_visible(),
            Op::Invalidate(what) => {
                let vmid = current_vmid();
                self.stale.iter_mut().for_each(|stale| stale.invalidate(what, vmid));
                self.issued.push((what, vmid));
            }
            Op::Broadcast => self.observe(Op::Invalidate(tabique_memory::Tlb::Guest)),
            Op::Complete => {
                self.stores_visible();
                self.complete();
            }
            _ => {}
        }
    }

    fn stores_visible(&mut self) {
        self.unfenced_store = false;
        self.advance(Progress::Written, Progress::Visible);
    }

    fn advance(&mut self, from: Progress, to: Progress) {
        self.stale
            .iter_mut()
            .filter(|stale| stale.progress == from)
            .for_each(|stale| stale.progress = to);
    }

    fn complete(&mut self) {
        use tabique_memory::Tlb::{Asid, Everything, Guest, Stage1};
        self.stale.retain(|stale| stale.progress != Progress::Issued);
        self.advance(Progress::Stage2Issued, Progress::Stage2Done);
        while let Some((what, vmid)) = self.issued.pop() {
            match what {
                Everything => {
                    self.tags.clear();
                    self.emptied_under = Some(vmid);
                }
                Guest => self.drop_guest(vmid),
                // The tag without a space stands for the guest's stage-2 entries, which stay.
                Stage1 => {
                    self.tags.extract_if(under_vmid(vmid), |tag| tag.space.is_some()).for_each(drop)
                }
                Asid(asid) => {
                    if let Some(tag) = self.written {
                        self.tags.extract_if(under_asid(tag, asid.into()), |_| true).for_each(drop);
                    }
                }
                _ => {}
            }
        }
    }

    /// `entry` has been overwritten. `frame` is where it led.
    pub fn removed(&mut self, translation: Translation, entry: Entry, frame: Option<Ma>) {
        // Stage 1 changes only in the current table, which has one ASID at a time.
        let asid = self.written.and_then(|tag| tag.space).map(|(asid, _)| asid);
        self.lost_entries = Some(translation.guest);
        self.stale.push(Stale {
            translation,
            entry,
            frame,
            vmid: current_vmid(),
            asid,
            progress: Progress::Written,
        });
    }

    pub fn is_stale(&self, translation: Translation, entry: Entry) -> bool {
        self.stale.iter().any(|stale| {
            stale.translation == translation
                && (stale.entry.level, stale.entry.address) == (entry.level, entry.address)
        })
    }

    pub fn settled(&mut self) -> Check {
        if let Some(stale) = self.stale.drain(..).next() {
            let why = match stale.progress {
                Progress::Written | Progress::Visible => {
                    "no invalidation that covers it came after the store was visible"
                }
                Progress::Stage2Done => {
                    "the entries that combine it with stage 1 were not invalidated"
                }
                Progress::Stage2Issued | Progress::Issued => "no DSB waited for its invalidation",
            };
            let stage = if stale.translation.regime == Regime::Stage2 { 2 } else { 1 };
            let pa = (stage == 1).then_some(Pa(stale.entry.output()));
            let finding = violation(format!(
                "a stage-{stage} entry was removed, and may still be in the TLB: {why}"
            ));
            return Err(stale.translation.at(stale.entry.address, finding.pa(pa).ma(stale.frame)));
        }
        demand(!core::mem::take(&mut self.unfenced_store), || {
            violation("no DSB made a store to a table visible")
        })
    }

    /// A guest is about to run under `tag`, or has changed tables in a batch.
    pub fn enter(&mut self, tag: Tag, must_be_empty: bool) -> Check {
        // An invalidation before the register took effect let the old table's entries come back.
        if self.effective != self.written {
            self.tags.extend(self.effective);
        }
        (self.written, self.effective) = (Some(tag), Some(tag));
        self.tags.extend([tag, Tag { space: None, ..tag }]);

        let mut visible =
            if must_be_empty { self.tags.range(..) } else { self.tags.range(under_vmid(tag.vmid)) };
        // Tags are sorted by VMID and guest, so another guest's would be at one end.
        if let Some(other) = [visible.next(), visible.next_back()]
            .into_iter()
            .flatten()
            .find(|other| other.guest != tag.guest)
        {
            let why = if must_be_empty {
                "the switch did not invalidate them"
            } else {
                "they have its VMID"
            };
            return Err(violation(format!(
                "the TLB may hold entries of guest {}: {why}",
                other.guest
            ))
            .guest(tag.guest));
        }
        demand(!must_be_empty || self.emptied_under == Some(tag.vmid), || {
            violation("the TLB was not emptied after its registers were loaded").guest(tag.guest)
        })?;
        let Some((asid, _)) = tag.space else { return Ok(()) };
        match self.tags.range(under_asid(tag, asid)).find(|other| **other != tag) {
            Some(&Tag { space: Some((_, table)), .. }) => Err(violation(format!(
                "the TLB may hold another table's entries under ASID {asid}"
            ))
            .guest(tag.guest)
            .pa(table)),
            _ => Ok(()),
        }
    }
}

fn under_vmid(vmid: u16) -> core::ops::Range<Tag> {
    Tag { vmid, guest: 0, space: None }..Tag { vmid: vmid + 1, guest: 0, space: None }
}

/// The tags of `tag`'s guest that have `asid`.
fn under_asid(tag: Tag, asid: u16) -> core::ops::RangeInclusive<Tag> {
    Tag { space: Some((asid, Pa(0))), ..tag }..=Tag { space: Some((asid, Pa(u64::MAX))), ..tag }
}

impl Stale {
    fn invalidate(&mut self, what: tabique_memory::Tlb, vmid: u16) {
        use Progress::{Issued, Stage2Done, Stage2Issued, Visible, Written};
        use tabique_memory::Tlb::{Asid, Everything, Guest, Pa, Stage1, Va};
        if self.progress == Written || (vmid != self.vmid && what != Everything) {
            return;
        }
        let covers = |address| {
            (self.entry.address..self.entry.address + reach(self.entry.level)).contains(&address)
        };
        let has_asid = |asid: u8| self.asid == Some(asid.into());
        let stage2 = self.translation.regime == Regime::Stage2;
        self.progress = match (what, self.progress) {
            (Everything | Guest, _) => Issued,
            // No `va` leads into the window, so its entries are never combined with a page's.
            (Pa(pa), Visible) if stage2 && covers(pa.0) => {
                if pa >= TABLE_WINDOW {
                    Issued
                } else {
                    Stage2Issued
                }
            }
            (Stage1, Stage2Done) => Issued,
            (Stage1, Visible) if !stage2 => Issued,
            (Asid(asid), Visible) if !stage2 && has_asid(asid) => Issued,
            (Va { va, asid }, Visible) if !stage2 && covers(va.0) && has_asid(asid) => Issued,
            (_, unchanged) => unchanged,
        };
    }
}
