//! Whether one part of the machine is as the model says. [`full`](super::full) goes over them all.

use alloc::format;
use alloc::vec::Vec;

use aarch64_cpu::registers::{HCR_EL2, Readable, SCTLR_EL1, SPSR_EL2};
use tabique_abi::call::Call;
use tabique_abi::layout::{PA_END, TABLE_WINDOW, virt};
use tabique_abi::trace::Regime;
use tabique_abi::{Error, Kind, Ma, Pa, Va, Word};
use tabique_model::{Content, Owner};

use super::finding::{Check, Finding, demand, rule};
use super::first_state::p2m_end;
use super::maintenance::{self, Touched};
use super::observed::{self, Observed, Registers, Stage2Witness};
use super::shadow::Shadow;
use super::walker::{Entry, Walker};
use crate::view::System;
use tabique_arch::primitives::load;
use tabique_arch::translate::Translator;
use tabique_memory::frames::{Record, Role};

pub fn differs(guest: &Observed, detail: &str) -> Finding {
    Finding::new(rule::SAME_STATE, detail).guest(guest.id)
}

pub fn unprotected(guest: &Observed, detail: &str) -> Finding {
    Finding::new(rule::TABLE_PROTECTION, detail).guest(guest.id)
}

/// Which of two things is missing, or that they differ.
fn mismatch(what: &str, real: Option<Ma>, model: Option<Ma>) -> alloc::string::String {
    match (real, model) {
        (Some(_), None) => format!("{what} has an entry that the model lacks"),
        (None, Some(_)) => format!("{what} lacks an entry that the model has"),
        _ => format!("{what} leads to another frame than the model's"),
    }
}

impl Shadow {
    /// What a call named, whether or not it wrote anything.
    pub fn call_agrees(
        &self,
        system: &System,
        guest: &Observed,
        call: Call,
        result: Result<(), Error>,
    ) -> Check {
        self.registers_agree(guest)?;
        let within_budget = maintenance::with(|it| it.lower_tables(guest.id))
            <= self.guests[usize::from(guest.id)].most_tables;
        demand(within_budget, || differs(guest, "the guest has more tables than its budget"))?;
        let current =
            guest.p2m.stage1(guest.curr_page()).filter(|_| self.kind(guest.id) == Kind::Untrusted);
        match (call, current) {
            (Call::New { va, .. } | Call::Del { va }, Some(tables))
                if self.model.context().accessible(va) =>
            {
                self.va_agrees(guest, tables, va)?;
                if let (Call::New { flags, .. }, Ok(())) = (call, result) {
                    let granted = tables.leaf(va.0).and_then(Entry::flags);
                    demand(granted == Some(flags), || {
                        differs(guest, "the mapping's permissions are not those asked for").va(va)
                    })?;
                }
                Ok(())
            }
            (Call::PagePin { pa, .. } | Call::PageUnpin { pa }, _) => {
                self.pa_agrees(system, guest, pa, guest.p2m.leaf(pa.0))?;
                let fresh = self.model.ma_of(guest.id, pa).filter(|_| result.is_ok());
                fresh.map_or(Ok(()), |ma| {
                    demand(
                        super::walker::words(ma).iter().fold(0, |all, word| all | word) == 0,
                        || differs(guest, "a page arrived that is not all zeros").pa(pa).ma(ma),
                    )
                })
            }
            _ => Ok(()),
        }
    }

    /// Every entry that was written since the last look, and each frame that one led to.
    pub fn touched_entries_agree(&self, system: &System) -> Check {
        for Touched { translation, old, new } in
            maintenance::with(|it| core::mem::take(&mut it.touched))
        {
            let guest = self.observe(system, translation.guest);
            if new.is_table()
                || old.is_table()
                || self.guests[usize::from(guest.id)].broke.is_some()
            {
                continue;
            }
            let (pa, va) = (Pa(new.address), Va(new.address));
            match translation.regime {
                Regime::Stage2 if pa < p2m_end(self.kind(guest.id)) => {
                    self.pa_agrees(system, &guest, pa, guest.p2m.leaf(pa.0))?;
                    if old.is_leaf() {
                        self.frame_agrees(system, Ma(old.output()))?;
                    }
                }
                Regime::Stage2 => guest
                    .p2m
                    .leaf(pa.0)
                    .map_or(Ok(()), |entry| self.window_is_sound(&guest, entry))?,
                Regime::Lower => {
                    let tables = self
                        .model
                        .pa_of(guest.id, translation.root)
                        .and_then(|root| guest.p2m.stage1(root));
                    self.va_agrees(
                        &guest,
                        tables.ok_or_else(|| {
                            differs(&guest, "a table that is not pinned was written")
                        })?,
                        va,
                    )?;
                }
                _ => {
                    return Err(Finding::new(
                        rule::KERNEL_HALF,
                        "the kernel half changed after boot",
                    )
                    .guest(guest.id));
                }
            }
        }
        Ok(())
    }

    /// The stage-2 `leaf` of `pa`, and its frame's record. To the model, a block is its first page.
    pub fn pa_agrees(
        &self,
        system: &System,
        guest: &Observed,
        pa: Pa,
        leaf: Option<Entry>,
    ) -> Check {
        let (real, expected) =
            (leaf.and_then(|leaf| leaf.translate(pa.0)).map(Ma), self.model.ma_of(guest.id, pa));
        let at = |finding: Finding| finding.pa(pa).ma(real.or(expected));
        demand(real == expected, || at(differs(guest, &mismatch("stage 2", real, expected))))?;
        let (Some(leaf), Some(ma)) = (leaf, real) else { return Ok(()) };

        let kind = self.kind(guest.id);
        let is_table = self.frame_agrees(system, ma)? == Content::Pt;
        let writable = leaf.is_stage2_writable();
        self.palette.allows(guest.id, ma).map_err(at)?;
        if is_table && kind == Kind::Untrusted {
            demand(!writable, || {
                at(unprotected(guest, "stage 2 lets an untrusted guest write its page table"))
            })?;
        } else {
            let is_rom = kind == Kind::Unmodified && pa < virt::RAM;
            demand(writable != (is_rom || self.is_sealed(guest.id, pa)), || {
                at(differs(guest, "stage 2 has the wrong permissions"))
            })?;
        }
        demand(leaf.is_stage2_memory(), || {
            at(differs(guest, "stage 2 has the wrong memory type"))
        })?;
        if leaf.level == 3 {
            return Ok(());
        }
        let is_own = |record: &Record| (record.owner(), record.role()) == (guest.id, Role::RW);
        let is_ram = kind == Kind::Unmodified && leaf.level == 2 && pa >= virt::RAM;
        let records = system.frames.records.from(ma).get(..512);
        demand(is_ram && records.is_some_and(|all| all.iter().all(is_own)), || {
            at(differs(guest, "stage 2 has a block that is not all the guest's RAM"))
        })
    }

    /// The MMU's own word on each `pa` that it has not been asked about since that changed.
    pub fn mmu_agrees(&mut self, guest: &Observed) -> Check {
        let listed = self.watched(guest.id).unconfirmed.replace(Vec::new());
        if listed.as_ref().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        let mmu = Stage2Witness::new();
        let agrees = |pa: Pa| {
            let leaf = guest.p2m.leaf(pa.0).filter(|leaf| leaf.is_accessed());
            let real = leaf.and_then(|leaf| leaf.translate(pa.0)).map(Ma);
            // QEMU 10 aborts when an `AT` fails at stage 2 on a permission, so none that should is asked.
            let may_write = !leaf.is_some_and(Entry::is_stage2_writable) || mmu.is_writable(pa);
            demand(mmu.readable(pa) == real && may_write, || {
                differs(guest, "AT contradicts the stage-2 table").pa(pa).ma(real)
            })
        };
        match listed {
            Some(listed) => listed.into_iter().try_for_each(agrees),
            None => guest.p2m.each(&mut |entry| agrees(Pa(entry.address))),
        }
    }

    /// A frame's owner and type. Gives the model's content.
    pub fn frame_agrees(&self, system: &System, ma: Ma) -> Result<Content, Finding> {
        let (real, expected) = (observed::page(system, ma), self.model.page(ma));
        let same = real.owner == expected.owner
            && core::mem::discriminant(&real.content) == core::mem::discriminant(&expected.content);
        demand(same, || {
            Finding::new(rule::SAME_STATE, "a frame's owner or type differs from the model's")
                .ma(ma)
        })?;
        Ok(expected.content)
    }

    pub fn value_agrees(&self, ma: Ma) -> Check {
        let page = self.model.page(ma);
        let Content::Rw(value) = page.content else { return Ok(()) };
        let (real, expected) = (Word(load(ma)), Word(value.unwrap_or(0)));
        demand(real == expected, || {
            let finding = Finding::new(
                rule::SAME_STATE,
                format!("a page holds {real}, and its owner last left {expected} there"),
            )
            .ma(ma);
            match page.owner {
                Owner::Os(id) => finding.guest(id).pa(self.model.pa_of(id, ma)),
                _ => finding,
            }
        })
    }

    /// A stage-2 leaf at or above the table window.
    pub fn window_is_sound(&self, guest: &Observed, leaf: Entry) -> Check {
        let (pa, frame) = (Pa(leaf.address), Ma(leaf.output()));
        let wrong = |detail| unprotected(guest, detail).pa(pa).ma(frame);
        demand(leaf.level == 3 && guest.is_table_frame(frame), || {
            wrong("the window shows a frame outside the guest's table budget")
        })?;
        let regime = maintenance::with(|it| it.table(frame)).map(|table| table.translation.regime);
        demand(regime != Some(Regime::Stage2), || wrong("the window shows a stage-2 table"))?;
        let is_guests_own = self.kind(guest.id) == Kind::Trusted && regime.is_none();
        demand(
            leaf.is_stage2_writable() == (is_guests_own && !self.is_sealed(guest.id, pa)),
            || wrong("stage 2 has the wrong permissions for a lower-level table"),
        )
    }

    /// The whole path of `va` through an untrusted guest's `tables`.
    fn va_agrees(&self, guest: &Observed, tables: Walker, va: Va) -> Check {
        for link in tables.path(va.0).filter(|entry| entry.is_table()) {
            self.link_is_sound(guest, link)?;
        }
        self.leaf_agrees(guest, tables, va, tables.leaf(va.0))
    }

    /// An entry of an untrusted guest's stage 1 that leads to a table.
    pub fn link_is_sound(&self, guest: &Observed, link: Entry) -> Check {
        match guest.p2m.leaf(link.output()).filter(|_| Pa(link.output()) >= TABLE_WINDOW) {
            Some(window) => self.window_is_sound(guest, window),
            None => Err(unprotected(guest, "a lower-level table lies outside the window")
                .va(Va(link.address))),
        }
    }

    /// The stage-1 `leaf` of `va`, followed through stage 2, and the MMU's word if the table is live.
    pub fn leaf_agrees(
        &self,
        guest: &Observed,
        tables: Walker,
        va: Va,
        leaf: Option<Entry>,
    ) -> Check {
        let pa = leaf.and_then(|leaf| leaf.translate(va.0)).map(Pa);
        let (real, expected) =
            (pa.and_then(|pa| guest.p2m.frame(pa.0)), self.model.entry(tables.root, va));
        let at = |finding: Finding| finding.va(va).pa(pa).ma(real.or(expected));
        demand(pa.is_none_or(|pa| pa < PA_END), || {
            at(unprotected(guest, "a va leads into the table window"))
        })?;
        demand(pa.is_some() == real.is_some(), || {
            at(differs(guest, "stage 1 leads to a pa that is not pinned"))
        })?;
        demand(real == expected, || at(differs(guest, &mismatch("a page table", real, expected))))?;

        let is_current = guest.live && guest.p2m.frame(guest.curr_page().0) == Some(tables.root);
        let seen = is_current.then(|| Translator::borrow().readable(va));
        if self.kind(guest.id) == Kind::Trusted {
            // Its permissions, its TLB and its MMU's settings are its own affair. Others' frames are not.
            let is_own = |ma: Ma| {
                self.model.page(ma).owner == Owner::Os(guest.id) || guest.is_table_frame(ma)
            };
            return demand(seen.flatten().is_none_or(is_own), || {
                at(differs(guest, "AT leads to a frame that is not the guest's"))
            });
        }
        let usable = real.filter(|ma| self.model.page(*ma).content != Content::Pt);
        if let Some(leaf) = leaf {
            demand(leaf.is_accessed() == usable.is_some(), || {
                at(unprotected(guest, "the access flag does not match the page's type"))
            })?;
            demand(!leaf.is_global(), || {
                at(differs(guest, "a mapping is global, so it would outlive its table"))
            })?;
        }
        demand(seen.is_none_or(|seen| seen == usable), || {
            at(differs(guest, "AT contradicts the stage-1 table"))
        })
    }

    /// Its base registers, and those that an untrusted guest must not have changed.
    pub fn registers_agree(&self, guest: &Observed) -> Check {
        let (real, kind) = (guest.registers, self.kind(guest.id));
        let at_entry = self.guests[usize::from(guest.id)].at_entry;
        let confined = real.vttbr == at_entry.vttbr
            && HCR_EL2::VM.is_set(real.hcr)
            && HCR_EL2::SWIO.is_set(real.hcr);
        demand(confined, || {
            differs(
                guest,
                "stage 2 is off or is another's, or set/way invalidation is not made a clean",
            )
        })?;
        if kind != Kind::Unmodified {
            let expected = self.model.os(guest.id).map(|os| os.curr_page);
            demand(expected == Some(guest.curr_page()), || {
                differs(guest, "TTBR0_EL1 is not the model's curr_page").pa(guest.curr_page())
            })?;
        }
        let fixed = real == Registers { hcr: real.hcr, ttbr0: real.ttbr0, ..at_entry }
            && SCTLR_EL1::M.is_set(real.sctlr);
        demand(fixed || kind != Kind::Untrusted, || {
            differs(guest, "an untrusted guest's MMU is off, or its settings have changed")
        })
    }

    /// What must hold when the active guest gets the processor.
    pub fn may_run(&self, system: &System, guest: &Observed) -> Check {
        let active = Some(guest.id).filter(|id| !self.has_several_processors(system, *id));
        demand(self.model.active_os() == active, || {
            differs(guest, "another guest is active in the model")
        })?;
        self.registers_agree(guest)?;
        demand(!system.task(guest.id).pending, || differs(guest, "its call is still pending"))?;
        // An unmodified guest's MMU registers may be trapped to follow its caches; it still controls them.
        let right_mode = guest.exec_mode() == self.model.aos_exec_mode()
            || self.kind(guest.id) == Kind::Unmodified;
        demand(right_mode, || {
            differs(guest, "the trap bits give it another mode than the model's")
        })?;
        // M[4:3] is 0b01 for AArch64 at EL2 or EL3.
        demand(SPSR_EL2.get() >> 3 & 0b11 != 0b01, || differs(guest, "it would run at EL2"))
    }
}
