//! What a switch, a move and a broadcast do to each processor's TLB and caches.

use alloc::format;
use alloc::vec::Vec;

use tabique_abi::manifest::Manifest;
use tabique_abi::{GuestId, Kind, Switch};
use tabique_memory::Op;
use tabique_model::Invariant;

use super::caches::Caches;
use super::tlb::{Tlb, violation};
use super::{Maintenance, Tag, Time, current_vmid};
use crate::finding::{Check, Finding, demand};
use crate::turnstile::inside;

/// One processor.
pub struct Core {
    pub tlb: Tlb,
    caches: Caches,
    /// Who ran last, and whether it has been here all the time since.
    resident: Option<Tag>,
    has_stayed: bool,
    /// Whose registers were loaded last.
    loaded: Option<GuestId>,
    /// Whether a walk for that guest may still be in flight.
    is_walking: bool,
    /// The VMID of a broadcast that no barrier has waited for yet.
    broadcasting: Option<u16>,
}

impl Core {
    pub fn new() -> Self {
        let (tlb, caches) = (Tlb::default(), Caches::new());
        Self {
            tlb,
            caches,
            resident: None,
            has_stayed: false,
            loaded: None,
            is_walking: false,
            broadcasting: None,
        }
    }
}

/// One guest.
pub struct Traveller {
    is_flushed: bool,
    /// Whether it invalidates its own entries, with no exit and on one processor only.
    maintains_itself: bool,
    has_several_processors: bool,
    /// Where and when it last ran, or was loaded.
    left: (usize, Time),
    vmid: u16,
    /// When a broadcast of its entries was last complete.
    broadcast: Time,
}

impl Traveller {
    pub fn all(manifest: &Manifest) -> Vec<Self> {
        let traveller = |(guest, id): (&tabique_abi::bundle::Guest, GuestId)| Self {
            is_flushed: manifest.switch_of(id) == Switch::Flush,
            maintains_itself: guest.kind != Kind::Untrusted && manifest.extras_of(id).cpus == 1,
            has_several_processors: manifest.extras_of(id).cpus > 1,
            left: (0, 0),
            vmid: 0,
            broadcast: 0,
        };
        manifest.guests.iter().zip(0..=GuestId::MAX).map(traveller).collect()
    }
}

impl Maintenance {
    pub(super) fn observe_on_core(&mut self, op: Op) {
        let core = &mut self.cores[inside()];
        core.caches.observe(op, self.now);
        core.tlb.observe(op);
        match op {
            Op::Broadcast => core.broadcasting = Some(current_vmid()),
            Op::Complete => {
                core.is_walking = false;
                if let Some(vmid) = core.broadcasting.take() {
                    self.cores.iter_mut().for_each(|core| core.tlb.drop_guest(vmid));
                    let guests = self.guests.iter_mut().filter(|guest| guest.vmid == vmid);
                    guests.for_each(|guest| guest.broadcast = self.now);
                }
            }
            _ => {}
        }
    }

    pub fn was_broadcast(&self, id: GuestId, since: Time) -> bool {
        self.guests[usize::from(id)].broadcast > since
    }

    /// Every tag that some TLB may hold entries under.
    pub fn tags(&self) -> Vec<Tag> {
        let mut tags: Vec<Tag> = self.cores.iter().flat_map(|core| core.tlb.tags()).collect();
        tags.sort();
        tags.dedup();
        tags
    }

    /// No other processor's TLB may hold entries of the guest `id`, which `why` needs.
    fn is_only_here(&self, id: GuestId, why: &str) -> Check {
        let vmid = self.guests[usize::from(id)].vmid;
        let mut others = self.cores.iter().enumerate().filter(|(cpu, _)| *cpu != inside());
        let Some((cpu, _)) = others.find(|(_, core)| core.tlb.holds(vmid, id)) else {
            return Ok(());
        };
        Err(violation(format!("{why}, and the TLB of processor {cpu} may still hold its entries"))
            .guest(id))
    }

    pub(super) fn removals_are_known_everywhere(&mut self) -> Check {
        let Some(id) = self.tlb().lost_entries.take() else { return Ok(()) };
        self.is_only_here(id, "an entry was invalidated on one processor only")
    }

    pub fn vacated(&mut self, id: GuestId) {
        self.guests[usize::from(id)].left = (inside(), self.now);
    }

    /// The registers of the guest `id` are about to be loaded.
    pub fn loading(&mut self, id: GuestId) -> Check {
        let core = &mut self.cores[inside()];
        let is_another = core.loaded.replace(id) != Some(id);
        // A task may be loaded, find nothing to do, and never run. The flush for it still counts.
        if core.has_stayed || is_another && self.guests[usize::from(id)].is_flushed {
            core.caches.loading();
            core.tlb.loading();
        }
        core.has_stayed = false;
        demand(!core.is_walking, || {
            violation(
                "no DSB ended the last guest's table walks before its registers were replaced",
            )
            .guest(id)
        })
    }

    /// A guest is about to run under `tag`, or has changed tables in a batch.
    pub fn enter(&mut self, tag: Tag) -> Check {
        let guest = &mut self.guests[usize::from(tag.guest)];
        guest.vmid = tag.vmid;
        let (guests, core) = (&self.guests, &mut self.cores[inside()]);
        let (guest, has_stayed) = (&guests[usize::from(tag.guest)], core.has_stayed);
        let has_moved = !guest.has_several_processors && guest.left.0 != inside();
        let flushed = core.resident.replace(tag).filter(|last| match last.guest == tag.guest {
            true => guest.is_flushed && (has_stayed || has_moved) && *last != tag,
            false => guest.is_flushed || guests[usize::from(last.guest)].is_flushed,
        });
        (core.has_stayed, core.is_walking) = (true, true);
        let tlb = core.tlb.enter(tag, flushed.is_some_and(|last| last.guest != tag.guest));
        tlb.and(core.caches.enter(tag, flushed))?;
        if has_stayed || !has_moved {
            return Ok(());
        }
        demand(core.caches.fetches_dropped > guest.left.1, || {
            let detail = "it has moved, and this processor's instruction cache may hold old code";
            Finding::new(Invariant::ValidCache.name(), detail).guest(tag.guest)
        })?;
        match guest.maintains_itself {
            true => self.is_only_here(tag.guest, "it has moved, its own invalidations are local"),
            false => Ok(()),
        }
    }

    /// The guest `id` will not run again, so its tables will not be walked.
    pub fn ended(&mut self, id: GuestId) -> Check {
        self.settled()?;
        let vmid = self.guests[usize::from(id)].vmid;
        demand(!self.tlb().holds(vmid, id), || {
            violation("the guest has ended, and the TLB may still hold its entries").guest(id)
        })?;
        self.is_only_here(id, "the guest has ended")
    }
}
