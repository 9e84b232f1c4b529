//! `read` and `write` through the cache and the TLB, and when entries leave those.

use super::{
    Content, Error, GuestId, Line, Ma, ProcessorId, Slot, State, Stored, Tag, TlbEntry, Va, Value,
    WritePolicy,
};

impl State {
    /// The page that an access of the active guest to `va` would reach. The cache and the TLB
    /// answer before the table does, so a stale entry gives a wrong page, as on hardware.
    pub fn resolve(&self, va: Va) -> Option<Ma> {
        let os = self.active_os()?;
        let cached = self.virtual_line(self.acting, va).map(|(_, line)| line.ma);
        cached
            .or_else(|| self.tlb_entry(self.acting, self.tag(os), va).map(|entry| entry.ma))
            .or_else(|| self.translate(os, va))
    }

    /// Takes note of a store that was no action: the `RW` page `ma` now reads as `value`. Its lines
    /// leave the cache, unless it read so already. For a shadow, which cannot see a guest's stores.
    ///
    /// # Errors
    ///
    /// `wrong-page-type`, if the page is not `RW`.
    pub fn adopt_value(&mut self, ma: Ma, value: Value) -> Result<(), Error> {
        if self.rw_value(ma)?.unwrap_or(0) != value {
            self.evict_synonyms(ma);
            self.store(ma, value.into());
        }
        Ok(())
    }

    pub(crate) fn read(&mut self, os: GuestId, va: Va) -> Result<Value, Error> {
        let ma = self.resolve(va).ok_or(Error::InvalidVadd)?;
        let line = match self.line(self.slot(self.acting, va, ma)) {
            Some(hit) => hit,
            None => {
                let value = self.rw_value(ma)?;
                if let Some((slot, dirty)) = self.dirty_line(ma) {
                    self.write_back(dirty);
                    self.edit().set_line(slot, Some(Line { dirty: false, ..dirty }));
                }
                Line { va, ma, value, dirty: false }
            }
        };
        self.fill(os, Line { va, ..line });
        Ok(line.value.unwrap_or(0))
    }

    pub(crate) fn write(&mut self, os: GuestId, va: Va, value: Value) -> Result<(), Error> {
        let ma = self.resolve(va).ok_or(Error::InvalidVadd)?;
        self.rw_value(ma)?;
        self.evict_synonyms(ma);
        let dirty = self.context.write_policy == WritePolicy::Back;
        if !dirty {
            self.store(ma, value.into());
        }
        self.fill(os, Line { va, ma, value: value.into(), dirty });
        Ok(())
    }

    /// `va → ma` leaves the current table of `os`. † A tagged entry may be left on any processor
    /// where the guest has run.
    pub(crate) fn invalidate(&mut self, os: GuestId, va: Va, ma: Ma) {
        let slot = self.slot(self.acting, va, ma);
        if let Some(line) = self.line(slot) {
            self.evict(slot, line);
        }
        match self.tag(os) {
            Some(tag) => self.shoot_down(tag, va),
            None => _ = self.edit().drop_tlb_entry(None, va),
        }
    }

    /// The page `ma` is being freed.
    pub(crate) fn forget_page(&mut self, ma: Ma) {
        self.evict_synonyms(ma);
        self.shoot_down_table(ma);
    }

    /// The current table changes, from or to one of these guests'. Only tagged entries survive
    /// that, † and none if one of the guests is to be flushed.
    pub(crate) fn flush_for(&mut self, guests: &[Option<GuestId>]) {
        if !self.context.tagged() || guests.iter().flatten().any(|&os| self.topology.flushes(os)) {
            self.write_back_cache();
            self.edit().empty_cache().empty_tlb();
        }
    }

    /// The line that `va` finds without a translation. Only a VIVT cache has one.
    pub(crate) fn virtual_line(&self, processor: ProcessorId, va: Va) -> Option<(Slot, Line)> {
        if self.context.tagged() {
            return None;
        }
        let slot = self.slot(processor, va, Ma::default());
        Some((slot, self.line(slot)?))
    }

    fn tag(&self, os: GuestId) -> Option<Tag> {
        self.context
            .tagged()
            .then(|| self.current_table(os))
            .flatten()
            .map(|table| Tag { table, os })
    }

    fn rw_value(&self, ma: Ma) -> Result<Stored, Error> {
        match self.coherent_content(ma) {
            Content::Rw(value) => Ok(value),
            _ => Err(Error::WrongPageType),
        }
    }

    /// Adds an access to the TLB and the cache. A new key evicts the oldest from a full one.
    fn fill(&mut self, os: GuestId, line: Line) {
        let entry = TlbEntry { tag: self.tag(os), va: line.va, ma: line.ma };
        if self.tlb_entry(self.acting, entry.tag, entry.va).is_none()
            && self.tlb_len(self.acting) >= self.context.max_tlb
            && let Some(oldest) = self.oldest_tlb_entry()
        {
            self.edit().drop_tlb_entry(oldest.tag, oldest.va);
        }
        let slot = self.slot(self.acting, line.va, line.ma);
        if self.line(slot).is_none()
            && self.occupancy(slot) >= self.context.ways()
            && let Some((slot, oldest)) = self.oldest_line(slot)
        {
            self.evict(slot, oldest);
        }
        self.edit().add_tlb_entry(entry).set_line(slot, Some(line));
    }

    pub(crate) fn evict(&mut self, slot: Slot, line: Line) {
        self.write_back(line);
        self.edit().set_line(slot, None);
    }

    pub(crate) fn write_back(&mut self, line: Line) {
        if line.dirty {
            self.store(line.ma, line.value);
        }
    }

    fn store(&mut self, ma: Ma, value: Stored) {
        if let Content::Rw(_) = self.content(ma) {
            self.edit().set_content(ma, Content::Rw(value));
        }
    }
}
