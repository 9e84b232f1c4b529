//! Caches: a frame reaches a guest only when every line of it has been overwritten, then cleaned,
//! and is out of the instruction cache. No one discards a dirty line.

use crate::arm::ByAddress;
use crate::arm::tables::Entry;
use crate::finding::Judged;
use crate::frames::{Frame, lines, page};
use crate::state::{Context, Cpus};
use crate::system::digest_words;
use crate::{Finding, GuestId, Kind, LINE, Repeat, Rule, Site, Witness};

#[derive(Default)]
pub struct OfCpu {
    /// The frames that it has begun to clean since its last `DSB`.
    cleaning: Vec<u64>,
    /// Where the next store must be, to go on overwriting a line from its start.
    filling: u64,
    /// When it last began to empty its own instruction cache, and everyone's.
    emptying: [u64; 2],
    /// When its instruction cache was last empty, as far as a `DSB` has confirmed.
    pub emptied: u64,
}

#[derive(Default)]
pub struct OfGuest {
    /// Of the frames that it may run code from, the last to settle: when, and its `ma`.
    newest: (u64, u64),
    /// Its last operation by set and way that trapped, unless it has turned its caches on since.
    set_way: Option<Site>,
    /// It has written with its caches on, since it was last found to have no dirty line.
    has_cached: bool,
    were_on: bool,
}

impl Witness<'_> {
    /// EL2 has written `bytes` at `ma`.
    pub(crate) fn el2_stored(&mut self, ma: u64, bytes: u64) -> Repeat {
        let (now, pc, end) = (self.now, self.site.pc, ma + bytes);
        let cpu = &mut self.cpus[usize::from(self.site.cpu)];
        let frame = self.frames.of(ma);
        // A line is overwritten by stores that run from its start to its end.
        let from = if cpu.caches.filling == ma { ma / LINE } else { ma.div_ceil(LINE) } * LINE;
        let fills = frame.old != 0 && from < end;
        cpu.caches.filling = if fills { end } else { 0 };
        if fills && from + LINE <= end {
            frame.old &= !lines(from, end / LINE * LINE - from);
        }
        if cpu.el2_cached {
            frame.dirty |= lines(ma, bytes);
        }
        (frame.settled, frame.written_by) = (now, Some(pc));
        if fills { Repeat::Each } else { Repeat::NotThisLine }
    }

    /// EL2 applies a `DC` to the `bytes` at `ma`.
    pub(crate) fn el2_maintains(&mut self, what: ByAddress, ma: u64, bytes: u64) -> Judged {
        if what == ByAddress::Zero {
            self.el2_touches(ma, true)?;
            self.el2_stored(ma, bytes);
            return Ok(());
        }
        let (site, mask) = (self.site, lines(ma, bytes));
        let frame = self.frames.of(ma);
        if what == ByAddress::Invalidate {
            // A guest may have any line of its own dirty.
            if frame.dirty & mask == 0 && !(frame.owner.is_some() && frame.writable) {
                return Ok(());
            }
            let detail = "DC IVAC discards a line that may be dirty, and memory keeps older data";
            return Err(Finding::new(Rule::Caches, frame.owner, detail).ma(ma).site("used", site));
        }
        frame.dirty &= !mask;
        frame.cached &= !mask;
        frame.cleaning |= mask;
        frame.cleaned_by = Some(site.pc);
        let cleaning = &mut self.cpu().caches.cleaning;
        if cleaning.last() != Some(&page(ma)) {
            cleaning.push(page(ma));
        }
        Ok(())
    }

    pub(crate) fn invalidate_instructions(&mut self, reached: Cpus) {
        let now = self.now;
        self.cpu().caches.emptying[usize::from(reached == Cpus::MAX)] = now;
        if let Some(simulation) = &mut self.simulation {
            simulation.empty_instruction_caches(reached);
        }
    }

    /// A `DSB` has waited for this processor's cache maintenance.
    pub(crate) fn complete_cleaning(&mut self) {
        let caches = &mut self.cpus[usize::from(self.site.cpu)].caches;
        for ma in caches.cleaning.drain(..) {
            let frame = self.frames.of(ma);
            frame.old_in_memory &= !(frame.cleaning & !frame.old & !frame.dirty);
            (frame.cleaning, frame.settled) = (0, self.now);
        }
        let [own, all] = std::mem::take(&mut caches.emptying);
        caches.emptied = caches.emptied.max(own);
        self.cpus.iter_mut().for_each(|cpu| cpu.caches.emptied = cpu.caches.emptied.max(all));
    }

    /// The guest `id` is about to have the frame at `ma`, by `leaf`.
    pub(crate) fn check_scrubbed(&mut self, id: GuestId, pa: u64, ma: u64, leaf: Entry) -> Judged {
        let frame = *self.frames.of(ma);
        let holds_code = !leaf.forbids_fetches_at_stage2();
        // What EL2 writes to a table, only the walker reads, and through the caches.
        let is_table = !holds_code && !leaf.allows_writes_at_stage2();
        let unclean = match self.guest(id).always_cached {
            true => 0,
            false if is_table => frame.old_in_memory,
            false => frame.old_in_memory | frame.dirty | frame.cleaning,
        };
        let expected = self.system.guests[usize::from(id)].first_content(pa);
        let (mask, what) = if frame.old != 0 {
            (frame.old, "were neither zeroed nor loaded, and hold what the last owner left")
        } else if unclean != 0 && unclean & !frame.cleaning == 0 && frame.dirty == 0 {
            (unclean, "are being cleaned, and no DSB has waited for that")
        } else if unclean != 0 {
            (
                unclean,
                "were not cleaned after they were written: with its caches off, the guest would \
                 read what the last owner left",
            )
        } else if expected.is_some_and(|sum| sum != digest_words(self.ram.frame(ma))) {
            let detail = "it gets a frame that holds neither zeros nor its part of the image";
            return Err(self.frame_finding(id, detail.into(), &frame).pa(pa).ma(ma));
        } else {
            let newest = &mut self.guest(id).caches.newest;
            *newest = (*newest).max(if holds_code { (frame.settled, ma) } else { (0, 0) });
            return Ok(());
        };
        let (count, first) = (mask.count_ones(), u64::from(mask.trailing_zeros()) * LINE);
        let detail = format!("it gets a frame too soon: {count} of its 64 lines {what}");
        Err(self.frame_finding(id, detail, &frame).pa(pa + first).ma(ma + first))
    }

    fn frame_finding(&self, id: GuestId, detail: String, frame: &Frame) -> Box<Finding> {
        let at = |pc: Option<u64>| pc.map(|pc| Site { pc, ..self.site });
        Finding::new(Rule::Caches, id, detail)
            .site("last written", at(frame.written_by))
            .site("last cleaned", at(frame.cleaned_by))
            .site("handed over", self.site)
    }

    pub(crate) fn guest_stored(&mut self, context: &Context, ma: u64, bytes: u64) {
        if context.caches_on && self.kind(context.guest) == Kind::Unmodified {
            self.frames.of(ma).cached |= lines(ma, bytes);
            self.guest(context.guest).caches.has_cached = true;
        }
    }

    /// The guest's operation by set and way traps, so the hypervisor must stand in for it.
    pub(crate) fn guest_asks_for_cleaning(&mut self, context: &Context) {
        let site = self.site;
        let caches = &mut self.guest(context.guest).caches;
        (caches.set_way, caches.were_on) = (Some(site), context.caches_on);
    }

    /// The guest has asked for a reset, after which it must find nothing of its last life.
    pub(crate) fn condemn_ram(&mut self, id: GuestId) {
        for (_, ma, _) in self.tables.pages_of(id) {
            let frame = self.frames.of(ma);
            if frame.writable {
                (frame.old, frame.old_in_memory) = (u64::MAX, u64::MAX);
            }
        }
    }

    /// It starts again.
    pub(crate) fn restart(&mut self, id: GuestId) -> Judged {
        let guest = self.guest(id);
        (guest.resetting, guest.caches, guest.vcpus) = Default::default();
        let pages = self.tables.pages_of(id);
        let mut ram = pages.into_iter().filter(|(.., leaf)| leaf.allows_writes_at_stage2());
        ram.try_for_each(|(pa, ma, leaf)| self.check_scrubbed(id, pa, ma, leaf))
    }

    /// The guest is about to run.
    pub(crate) fn check_caches(&mut self, context: &Context) -> Judged {
        let id = context.guest;
        let (settled, ma) = self.guest(id).caches.newest;
        if settled > self.cpu().caches.emptied && !self.processor.coherent_instructions {
            let begun =
                |cpu: &crate::state::Cpu| cpu.caches.emptying.iter().any(|it| *it > settled);
            let missing = if self.cpus.iter().any(begun) {
                "no DSB has waited for the IC IALLU"
            } else {
                "no IC IALLU has reached it since the frame was cleaned"
            };
            let detail = format!(
                "the instruction cache of processor {} may hold old code of a frame that it has \
                 got: {missing}",
                self.site.cpu
            );
            let frame = *self.frames.of(ma);
            return Err(self.frame_finding(id, detail, &frame).pa(frame.pa).ma(ma));
        }
        self.check_set_way_honoured(context)
    }

    /// A guest that has cleaned by set and way expects to find its data with its caches off.
    fn check_set_way_honoured(&mut self, context: &Context) -> Judged {
        let id = context.guest;
        // Its other processors would be dirtying lines meanwhile.
        let is_alone = self.system.guests[usize::from(id)].cpus <= 1;
        let caches = &mut self.guest(id).caches;
        if !std::mem::replace(&mut caches.were_on, context.caches_on) && context.caches_on {
            caches.set_way = None;
        }
        let asked = caches.set_way.filter(|_| is_alone && !context.is_always_cached());
        if asked.is_none() || context.caches_on || !std::mem::take(&mut caches.has_cached) {
            return Ok(());
        }
        for (pa, ma, _) in self.tables.pages_of(id) {
            let cached = self.frames.of(ma).cached;
            if cached != 0 {
                let first = u64::from(cached.trailing_zeros()) * LINE;
                let detail = "it cleaned by set and way and has its caches off, but a line that \
                              it wrote was never cleaned for it";
                let finding = Finding::new(Rule::Caches, id, detail).pa(pa + first).ma(ma + first);
                return Err(finding.site("asked", asked).site("resumed", self.site));
            }
        }
        Ok(())
    }
}
