//! Reach: a frame is in one guest's stage 2 at most, and is touched only by or for that guest.
//!
//! Nobody tells the witness that a guest has ended. A guest whose frame is taken is held to have
//! ended, if no TLB can lead there any more; the finding is kept in case it ever runs again.

use crate::arm::tables::{Entry, Regime};
use crate::arm::{Register, Registers, field};
use crate::finding::Judged;
use crate::frames::{Frame, page};
use crate::state::{self, Context};
use crate::system::digest_words;
use crate::{Finding, GuestId, Kind, Rule, Witness};

impl Witness<'_> {
    /// The guest that an `eret` is about to run.
    pub(crate) fn identify(&mut self, registers: &mut dyn Registers) -> Judged<Context> {
        let vttbr = registers.read(Register::VTTBR_EL2);
        let refuse = |why| Finding::new(Rule::Reach, None, why).site("resumed", self.site);
        let stage2 = Regime::stage2(registers.read(Register::VTCR_EL2), vttbr)
            .filter(|stage2| self.ram.contains(stage2.root))
            .ok_or_else(|| {
                refuse("VTTBR_EL2 and VTCR_EL2 name no table in RAM with 4 KiB pages")
            })?;
        let id = self
            .guest_with_root(vttbr)
            .or_else(|| self.recognise(stage2, state::vmid(registers)))
            .ok_or_else(|| refuse("a guest runs whose memory is that of none in the system"))?;
        let site = self.site;
        let guest = self.guest(id);
        if let Some(finding) = guest.dispossessed.take() {
            return Err(finding.site("resumed", site));
        }
        if guest.stage2.is_some_and(|first| first != stage2) {
            let detail = "VTCR_EL2 has changed, so that its stage 2 means something else";
            return Err(Finding::new(Rule::Reach, id, detail).site("resumed", site));
        }
        Ok(Context::read(id, stage2, registers))
    }

    /// Which of the guests that have not run yet has the memory that `stage2` shows.
    fn recognise(&self, stage2: Regime, vmid: u16) -> Option<GuestId> {
        let locate = |pa| stage2.locate(pa, self.ram);
        let holds =
            |&&(pa, sum): &&_| locate(pa).map(|ma| digest_words(self.ram.frame(ma))) == Some(sum);
        let waiting = || {
            let all = (0..=GuestId::MAX).zip(&self.system.guests);
            all.filter(|(id, _)| self.guests[usize::from(*id)].stage2.is_none())
        };
        let told = |pa| self.ram.word(locate(pa)?);
        let by_identity =
            waiting().find(|(id, guest)| guest.identity.and_then(told) == Some((*id).into()));
        // Between two with the same images, either name is right: the VMID only breaks the tie.
        let by_image = || {
            waiting().filter(|(_, guest)| guest.identity.is_none()).max_by_key(|(id, guest)| {
                let wrong = guest.image.len() - guest.image.iter().filter(holds).count();
                std::cmp::Reverse((wrong, vmid.abs_diff(u16::from(*id) + 1)))
            })
        };
        by_identity.or_else(by_image).map(|(id, _)| id)
    }

    /// The stage 2 of the guest `id` now has the frame at `ma`, by `leaf`.
    pub(crate) fn give(&mut self, id: GuestId, pa: u64, ma: u64, leaf: Entry) -> Judged {
        let site = self.site;
        let found = |rule, detail: String| {
            Finding::new(rule, id, detail).pa(pa).ma(ma).site("mapped, or first run", site)
        };
        if !self.ram.contains(ma) {
            return Err(found(Rule::Reach, "its stage 2 leads to what is not RAM".into()));
        }
        match self.holder(ma) {
            Some(other) if other != id => {
                let detail = format!("it gets a frame of {}'s", self.name(other));
                self.dispossess(other, found(Rule::Reach, detail))?;
            }
            Some(_) if self.frames.of(ma).owner.is_none() => {
                return Err(found(Rule::Reach, "it can reach a table of its own stage 2".into()));
            }
            Some(_) => {
                let detail = format!("it has this frame at pa {:#x} too", self.frames.of(ma).pa);
                return Err(found(Rule::Reach, detail));
            }
            None => {}
        }
        // MemAttr, which FWB encodes another way.
        let write_back = if self.guest(id).always_cached { 0b110 } else { 0b1111 };
        if field(leaf.value, 2, 4) & write_back != write_back {
            let detail = "its stage 2 maps a frame as other than write-back memory, which is \
                          not coherent with EL2's view";
            return Err(found(Rule::Caches, detail.into()));
        }
        self.check_nothing_leads_to(ma)?;
        self.check_scrubbed(id, pa, ma, leaf)?;
        self.check_colour(id, ma)?;
        let frame = self.frames.of(ma);
        (frame.owner, frame.pa, frame.writable) = (Some(id), pa, leaf.allows_writes_at_stage2());
        Ok(())
    }

    /// Only the permissions of the frame at `ma` have changed, to those of `leaf`.
    pub(crate) fn permit(&mut self, id: GuestId, ma: u64, leaf: Entry) -> Judged {
        self.frames.of(ma).writable = leaf.allows_writes_at_stage2();
        self.check_protected(id, ma)
    }

    /// An untrusted guest must not be able to write its tables.
    pub(crate) fn check_protected(&mut self, id: GuestId, ma: u64) -> Judged {
        let Frame { is_table, writable, pa, .. } = *self.frames.of(ma);
        if is_table && writable && self.kind(id) == Kind::Untrusted {
            let detail = "it is untrusted, and stage 2 lets it write one of its stage-1 tables";
            return Err(Finding::new(Rule::Reach, id, detail)
                .pa(pa)
                .ma(ma)
                .site("used", self.site));
        }
        Ok(())
    }

    /// The frame at `ma` has left its owner's stage 2.
    pub(crate) fn take(&mut self, ma: u64) {
        self.forget_table(ma);
        *self.frames.of(ma) = Frame::UNKNOWN;
    }

    /// The guest that has the frame of `ma`, as a page or as a table of its stage 2.
    pub(crate) fn holder(&mut self, ma: u64) -> Option<GuestId> {
        let frame = self.frames.of(ma);
        frame.owner.or_else(|| frame.is_table.then(|| self.tables.guest_of(page(ma)))?)
    }

    /// The guest `id` has lost a frame as `finding` says, with no change to its stage 2.
    pub(crate) fn dispossess(&mut self, id: GuestId, mut finding: Box<Finding>) -> Judged {
        let (holders, name) = (self.guest(id).tlb.held, self.name(id));
        if holders != 0 {
            finding.detail += &format!(
                ", while {name}'s stage 2 has it and processor {} may hold {name}'s translations",
                holders.trailing_zeros()
            );
            return Err(finding);
        }
        finding.detail += &format!(", and {name} runs again");
        self.guest(id).dispossessed = Some(finding);
        self.forget_guest(id);
        Ok(())
    }

    pub(crate) fn el2_touches(&mut self, ma: u64, store: bool) -> Judged {
        let Some(id) = self.holder(ma) else {
            return if store { self.check_nothing_leads_to(ma) } else { Ok(()) };
        };
        let is_page = self.frames.of(ma).owner.is_some();
        // The audit reads every guest's pages, and freeing a guest means reading its stage 2.
        if self.cpu().loaded == Some(id) || !store && (self.system.audited || !is_page) {
            return Ok(());
        }
        let verb = if store { "wrote" } else { "read" };
        let detail = format!("EL2 {verb} a frame of {}'s for another guest", self.name(id));
        self.dispossess(id, Finding::new(Rule::Reach, id, detail).ma(ma).site("touched", self.site))
    }

    pub(crate) fn el2_fetches(&mut self, ma: u64) -> Judged {
        let Some(id) = self.owner(ma) else { return Ok(()) };
        let detail = "EL2 runs instructions from one of its frames";
        Err(Finding::new(Rule::Reach, id, detail).ma(ma).site("fetched", self.site))
    }

    pub(crate) fn out_of_reach(
        &mut self,
        id: GuestId,
        did: &str,
        va: u64,
        ma: u64,
    ) -> Box<Finding> {
        let whose = self.owner(ma).map(|owner| format!(": it is {}'s", self.name(owner)));
        let detail =
            format!("it {did} a frame that its stage 2 does not have{}", whose.unwrap_or_default());
        Finding::new(Rule::Reach, id, detail).va(va).ma(ma).site("used", self.site)
    }
}
