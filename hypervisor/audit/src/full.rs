//! Whether all of the machine is the model's state. An extra entry is as wrong as a missing one.

use alloc::vec::Vec;

use tabique_abi::layout::{BOOT_INFO, KERNEL_HALF, RESERVED, TABLE_WINDOW};
use tabique_abi::plan::Share;
use tabique_abi::{Flags, GuestId, Kind, Ma, PAGE_SIZE, Pa, Va};
use tabique_model::{Content, Owner};

use super::compare::{differs, unprotected};
use super::finding::{Check, Finding, demand, rule};
use super::first_state::p2m_end;
use super::hyper::reserved_tables;
use super::observed::{self, Observed};
use super::shadow::Shadow;
use super::walker::{Walker, reach};
use crate::reserved;
use crate::view::System;
use tabique_arch::primitives::load;
use tabique_core::Life;
use tabique_memory::frames::{Role, each_frame, pages_in};

/// What a walk of one guest found.
#[derive(Default)]
struct Counts {
    pages: u64,
    mappings: u64,
    /// Stage-2 entries in the table window.
    window: u64,
    /// Stage-1 tables that belong there.
    tables: u64,
}

impl Shadow {
    /// Gives the size of the state, in pages and mappings.
    pub fn everything_agrees(&mut self, system: &System) -> Result<u64, Finding> {
        let mut size = 0;
        for id in self.followed().collect::<Vec<_>>() {
            let guest = self.observe(system, id);
            let mut counts = Counts::default();
            self.registers_agree(&guest)?;
            self.p2m_agrees(system, &guest, &mut counts)?;
            if self.kind(id) != Kind::Unmodified {
                self.kernel_half_agrees(&guest, &mut counts)?;
                // A guest that runs meanwhile changes its pages, and a trusted one its tables too.
                let is_running = self.elsewhere(system, id).is_some();
                let is_still = !is_running || self.kind(id) == Kind::Untrusted;
                let is_table = |(_, ma): &(Pa, Ma)| self.model.page(*ma).content == Content::Pt;
                for (pa, _) in self.model.p2m(id).filter(|page| is_still && is_table(page)) {
                    self.table_agrees(system, &guest, pa, &mut counts)?;
                }
                let own = Share::of(&self.watched(id).image).own_tables;
                demand(counts.window == counts.tables + own, || {
                    unprotected(&guest, "the window shows a frame that is no table")
                })?;
                if !is_running {
                    self.values_agree(&guest)?;
                }
            }
            size += counts.pages + counts.mappings;
        }
        reserved::scratch_pages().try_for_each(|ma| self.value_agrees(ma))?;
        self.records_agree(system)?;
        self.model.valid_all()?;
        Ok(size)
    }

    fn p2m_agrees(&self, system: &System, guest: &Observed, counts: &mut Counts) -> Check {
        let end = p2m_end(self.kind(guest.id));
        let mut expected = self.model.p2m(guest.id).map(|(pa, _)| pa).filter(|pa| *pa < end);
        guest.p2m.each(&mut |entry| {
            if entry.is_table() {
                return demand(guest.is_table_frame(Ma(entry.output())), || {
                    unprotected(guest, "a stage-2 table lies outside the budget")
                });
            }
            let pa = Pa(entry.address);
            if pa >= end {
                counts.window += 1;
                return self.window_is_sound(guest, entry);
            }
            counts.pages += 1;
            match expected.next().filter(|missing| *missing < pa) {
                Some(missing) => self.pa_agrees(system, guest, missing, None),
                None => self.pa_agrees(system, guest, pa, Some(entry)),
            }
        })?;
        expected.next().map_or(Ok(()), |missing| self.pa_agrees(system, guest, missing, None))
    }

    /// The `PT` page at `root`, with its reserved entries.
    fn table_agrees(
        &self,
        system: &System,
        guest: &Observed,
        root: Pa,
        counts: &mut Counts,
    ) -> Check {
        let tables = guest
            .p2m
            .stage1(root)
            .ok_or_else(|| differs(guest, "a table is not pinned").pa(root))?;
        let untrusted = self.kind(guest.id) == Kind::Untrusted;
        let mut found = 0;
        tables.each(&mut |entry| {
            demand(entry.address < RESERVED.0, || {
                differs(guest, "a guest can use a reserved va").va(Va(entry.address))
            })?;
            if entry.is_table() && untrusted {
                counts.tables += 1;
                return self.link_is_sound(guest, entry);
            }
            entry.pages().try_for_each(|(va, _)| {
                found += 1;
                self.leaf_agrees(guest, tables, Va(va), Some(entry))
            })
        })?;
        let reserved = reserved_tables(system, guest, root);
        reserved.map_or(Ok(()), |reserved| {
            reserved.each(&mut |entry| {
                entry.pages().try_for_each(|(va, ma)| {
                    found += 1;
                    let same = self.model.entry(tables.root, Va(va)) == Some(Ma(ma));
                    demand(same, || {
                        differs(guest, "a reserved entry differs from the model's")
                            .va(Va(va))
                            .ma(Ma(ma))
                    })
                })
            })
        })?;
        counts.mappings += found;

        // Each real entry is one of the model's, so equal numbers mean that none is missing.
        demand(self.model.table(tables.root).count() as u64 == found, || {
            let is_real = |va: Va| {
                [Some(tables), reserved].into_iter().flatten().any(|it| it.leaf(va.0).is_some())
            };
            let missing = self.model.table(tables.root).find(|(va, _)| !is_real(*va));
            differs(guest, "a page table lacks an entry that the model has")
                .va(missing.map(|it| it.0))
                .ma(missing.map(|it| it.1))
        })
    }

    fn kernel_half_agrees(&self, guest: &Observed, counts: &mut Counts) -> Check {
        let watched = &self.guests[usize::from(guest.id)];
        // A trusted guest may point TTBR1_EL1 elsewhere. The table that it was given must stay as it was.
        let given = Observed { registers: watched.at_entry, ..*guest };
        let wrong = |detail, address| {
            Finding::new(rule::KERNEL_HALF, detail).guest(guest.id).va(KERNEL_HALF + address)
        };
        let tables: Walker = given.kernel_half().ok_or_else(|| wrong("it has no table", 0))?;

        let mut expected: Vec<(u64, u8, Flags)> = Vec::new();
        if watched.image.kind == Kind::Trusted {
            let gigabytes = (0..=TABLE_WINDOW.0).step_by(reach(1) as usize);
            expected.extend(gigabytes.map(|pa| (pa, 1, Flags::WRITABLE | Flags::EXECUTABLE)));
        } else {
            expected.push((BOOT_INFO.0, 3, Flags::READ_ONLY));
            for segment in &watched.image.segments {
                let flags = Flags(segment.flags.0 & (Flags::WRITABLE | Flags::EXECUTABLE).0);
                for pa in segment.pages().map(|page| page * PAGE_SIZE) {
                    match expected.last_mut() {
                        Some((shared, _, others)) if *shared == pa => *others = *others | flags,
                        _ => expected.push((pa, 3, flags)),
                    }
                }
            }
        }

        let mut expected = expected.into_iter();
        counts.tables += 1;
        tables.each(&mut |entry| {
            if entry.is_table() {
                counts.tables += 1;
                return self.link_is_sound(guest, entry);
            }
            let real = entry
                .flags()
                .filter(|_| entry.output() == entry.address)
                .map(|flags| (entry.address, entry.level, flags));
            demand(real.is_some() && real == expected.next(), || {
                wrong("an entry is not what the image asks for", entry.address)
            })
        })?;
        expected.next().map_or(Ok(()), |(missing, ..)| Err(wrong("an entry is missing", missing)))
    }

    /// Write isolation: only the pages of a guest that has run may have changed.
    fn values_agree(&mut self, guest: &Observed) -> Check {
        let (id, mmu_writes) = (guest.id, guest.mmu_writes());
        if self.kind(id) == Kind::Trusted && self.guests[usize::from(id)].has_run {
            self.model.p2m(id).for_each(|(_, ma)| observed::settle(ma, 8));
        }
        let mut changed = self.model.p2m(id).map(|(_, ma)| ma).filter(|ma| {
            matches!(self.model.page(*ma).content, Content::Rw(value) if value.unwrap_or(0) != load(*ma))
        });
        if !self.guests[usize::from(id)].has_run && !mmu_writes {
            return changed.try_for_each(|ma| self.value_agrees(ma));
        }
        for ma in changed.collect::<Vec<_>>() {
            let _ = self.model.adopt_value(ma, load(ma));
            self.drain_journal();
        }
        self.watched(id).has_run = mmu_writes;
        Ok(())
    }

    /// Whether a block of the guest `id` has `frame`. `last` is the last such block, or is made so.
    fn is_in_block(&self, system: &System, id: GuestId, frame: Ma, last: &mut Ma) -> bool {
        let first = Ma(frame.0 & !(reach(2) - 1));
        let leaf = || self.observe(system, id).p2m.leaf(self.model.pa_of(id, first)?.0);
        let is_within = first == *last || leaf().is_some_and(|leaf| leaf.level == 2);
        *last = if is_within { first } else { *last };
        is_within
    }

    /// The frame records say of no frame more than the p2ms do, and none is lost.
    fn records_agree(&self, system: &System) -> Check {
        let wrong = |detail, frame: Option<Ma>| Finding::new(rule::SAME_STATE, detail).ma(frame);
        // The first frame of the last block that was met, which the model has for all of it.
        let (mut free, mut block) = (0, Ma(0));
        for (recorded, untouched) in system.frames.regions() {
            free += pages_in(&untouched);
            for (frame, record) in
                each_frame(recorded).filter_map(|it| Some((it, system.frames.inspect(it)?)))
            {
                if record.role == Role::FREE {
                    free += 1;
                } else if let Some(owner) = system.guests.get(usize::from(record.owner)) {
                    let right = match owner.life() {
                        Life::Ended => false,
                        Life::Ending => true,
                        _ if record.role == Role::TABLES => {
                            system.task(owner.id).memory.table_frames().contains(&frame)
                        }
                        _ if self.kind(owner.id) == Kind::Unmodified
                            && self.is_in_block(system, owner.id, frame, &mut block) =>
                        {
                            true
                        }
                        _ => {
                            self.model.page(frame).owner == Owner::Os(record.owner)
                                || self.guests[usize::from(record.owner)].broke.is_some()
                        }
                    };
                    demand(right, || {
                        wrong("a frame is recorded as a guest's that does not have it", Some(frame))
                            .guest(record.owner)
                    })?;
                    self.palette.allows(record.owner, frame)?;
                } else {
                    demand(record.owner == reserved::OWNER, || {
                        wrong("a frame's owner does not exist", Some(frame))
                    })?;
                }
            }
        }
        demand(free == system.frames.free(), || wrong("the count of free frames is wrong", None))
    }
}
