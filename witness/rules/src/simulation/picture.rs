//! The simulated TLBs and caches at one moment, as a trace holds them.

use std::collections::{BTreeMap, VecDeque};

use super::hierarchy::{Hierarchy, Instance};
use super::tlb::Tlb;
use crate::frames::page;
use crate::wire::wire;
use crate::{GuestId, Message, PAGE};

/// How many entries and pages a picture names.
const LISTED: usize = 32;
/// It names only those below this `va`, in the lower half, which is what the model is about.
const LISTED_END: u64 = 1 << 52;

macro_rules! pictured {
    ($($(#[$about:meta])* $Type:ident { $($(#[$meta:meta])* $field:ident: $Field:ty,)+ })+) => {$(
        $(#[$about])*
        #[derive(Clone, Debug, Default, PartialEq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
        #[non_exhaustive]
        pub struct $Type { $($(#[$meta])* pub $field: $Field,)+ }

        wire!($Type { $($field),+ });
    )+};
}

pictured! {
    Simulated {
        tlbs: Vec<TlbState>,
        caches: Vec<CacheState>,
    }

    TlbState {
        processor: u8,
        size: u32,
        used: u32,
        /// Those of the lower half that were used last, oldest first.
        entries: Vec<TlbEntry>,
    }

    TlbEntry {
        guest: GuestId,
        vmid: u16,
        /// `None` if it is global.
        asid: Option<u16>,
        #[cfg_attr(feature = "serde", serde(with = "crate::hex"))]
        va: u64,
        #[cfg_attr(feature = "serde", serde(with = "crate::hex"))]
        ma: u64,
    }

    CacheState {
        name: String,
        /// `None` if it is shared.
        processor: Option<u8>,
        sets: u32,
        ways: u32,
        line_bytes: u32,
        shares: Vec<Share>,
        /// Of the pages of the lower half that were used last, those that have lines here.
        pages: Vec<CachedPage>,
    }

    /// The lines that one guest used last, or the hypervisor.
    Share {
        guest: Option<GuestId>,
        lines: u32,
        dirty: u32,
    }

    CachedPage {
        guest: GuestId,
        #[cfg_attr(feature = "serde", serde(with = "crate::hex"))]
        va: u64,
        #[cfg_attr(feature = "serde", serde(with = "crate::hex"))]
        ma: u64,
        lines: u32,
        dirty: u32,
    }
}

/// Draws a picture for the first record after each exit or invalidation.
#[derive(Default)]
pub struct Artist {
    pub is_due: bool,
    /// How many bytes the console has sent.
    sent: u64,
    /// The pages used last, the latest at the back: the guest, the `va` and the `ma`.
    recent: VecDeque<(GuestId, u64, u64)>,
}

impl Artist {
    pub fn note(&mut self, guest: GuestId, va: u64, ma: u64) {
        let used = (guest, page(va), page(ma));
        if va < LISTED_END && self.recent.back() != Some(&used) {
            self.recent.retain(|&(.., other)| other != page(ma));
            if self.recent.len() == LISTED {
                self.recent.pop_front();
            }
            self.recent.push_back(used);
        }
    }

    pub fn after_byte(&mut self, tlbs: &[Tlb], caches: &Hierarchy) -> Option<Message> {
        self.sent += 1;
        std::mem::take(&mut self.is_due).then(|| {
            let tlbs = (0..).zip(tlbs).map(|(number, tlb)| draw_tlb(number, tlb)).collect();
            let caches = caches.caches.iter().map(|cache| self.draw_cache(cache)).collect();
            Message::Picture(self.sent, Simulated { tlbs, caches })
        })
    }

    fn draw_cache(&self, cache: &Instance) -> CacheState {
        let listed = |&(guest, va, ma)| CachedPage { guest, va, ma, lines: 0, dirty: 0 };
        let mut pages: Vec<_> = self.recent.iter().map(listed).collect();
        let mut shares = BTreeMap::new();
        for slot in cache.lines.iter() {
            let guest = slot.user.guest();
            let share = shares.entry(guest).or_insert(Share { guest, lines: 0, dirty: 0 });
            share.lines += 1;
            share.dirty += u32::from(slot.value);
            let is_its = |it: &&mut CachedPage| slot.key.wrapping_sub(it.ma) < PAGE;
            if let Some(page) = pages.iter_mut().find(is_its) {
                page.lines += 1;
                page.dirty += u32::from(slot.value);
            }
        }
        pages.retain(|page| page.lines != 0);
        CacheState {
            name: cache.geometry.name(),
            processor: cache.cpu,
            sets: cache.geometry.sets,
            ways: cache.geometry.ways,
            line_bytes: cache.geometry.line_bytes,
            shares: shares.into_values().collect(),
            pages,
        }
    }
}

fn draw_tlb(processor: u8, tlb: &Tlb) -> TlbState {
    let mut listed: Vec<_> = tlb.entries.iter().filter(|slot| slot.key.va < LISTED_END).collect();
    listed.sort_by_key(|slot| slot.used);
    let entries = listed[listed.len().saturating_sub(LISTED)..].iter().filter_map(|slot| {
        let (guest, tag) = (slot.user.guest()?, slot.key);
        Some(TlbEntry { guest, vmid: tag.vmid, asid: tag.asid, va: tag.va, ma: slot.value })
    });
    TlbState {
        processor,
        size: tlb.entries.size() as u32,
        used: tlb.entries.iter().count() as u32,
        entries: entries.collect(),
    }
}
