//! `read` and `write` through the cache and the TLB, and when entries leave those.

use alloc::vec::Vec;

use crate::cache::Slot;
use crate::{Content, Error, GuestId, Line, Ma, Page, State, Tag, TlbEntry, Va, WritePolicy};

impl State {
    /// The page that an access of the active guest to `va` would reach. The cache and the TLB
    /// answer before the table does, so a stale entry gives a wrong page, as on hardware.
    pub fn resolve(&self, va: Va) -> Option<Ma> {
        let os = self.active_os?;
        let cached = self.virtual_line(va).map(|line| line.ma);
        cached
            .or_else(|| self.tlb.get(&(self.tag(os), va)).map(|entry| entry.ma))
            .or_else(|| self.translate(os, va))
    }

    /// Takes note of a store that was no action: the `RW` page `ma` now reads as `value`. Its lines
    /// leave the cache, unless it read so already. For a shadow, which cannot see a guest's stores.
    ///
    /// # Errors
    ///
    /// `wrong-page-type`, if the page is not `RW`.
    pub fn adopt_value(&mut self, ma: Ma, value: u64) -> Result<(), Error> {
        let Content::Rw(old) = self.coherent_page(ma).content else {
            return Err(Error::WrongPageType);
        };
        if old.unwrap_or(0) != value {
            self.drop_synonyms(ma);
            self.store(ma, Some(value));
        }
        Ok(())
    }

    pub(crate) fn read(&mut self, os: GuestId, va: Va) -> Result<u64, Error> {
        let ma = self.resolve(va).ok_or(Error::InvalidVadd)?;
        let line = match self.line(va, ma) {
            Some(hit) => hit,
            None => {
                let value = self.rw_value(ma)?;
                if let Some(dirty) = self.dirty_line(ma) {
                    self.write_back(dirty);
                    self.edit().add_line(Line { dirty: false, ..dirty });
                }
                Line { va, ma, value, dirty: false }
            }
        };
        self.fill(os, Line { va, ..line });
        Ok(line.value.unwrap_or(0))
    }

    pub(crate) fn write(&mut self, os: GuestId, va: Va, value: u64) -> Result<(), Error> {
        let ma = self.resolve(va).ok_or(Error::InvalidVadd)?;
        self.rw_value(ma)?;
        self.drop_synonyms(ma);
        let dirty = self.context.write_policy == WritePolicy::Back;
        if !dirty {
            self.store(ma, Some(value));
        }
        self.fill(os, Line { va, ma, value: Some(value), dirty });
        Ok(())
    }

    /// `va → ma` leaves the current table of `os`.
    pub(crate) fn invalidate(&mut self, os: GuestId, va: Va, ma: Ma) {
        if let Some(line) = self.line(va, ma) {
            self.evict(line);
        }
        let tag = self.tag(os);
        self.edit().drop_tlb_entry(tag, va);
    }

    /// The page `ma` is being freed.
    pub(crate) fn forget_page(&mut self, ma: Ma) {
        self.drop_synonyms(ma);
        while let Some(entry) = { self.tlb_of_table(ma).next() } {
            self.edit().drop_tlb_entry(entry.tag, entry.va);
        }
    }

    /// The current table changes, which only tagged entries survive.
    pub(crate) fn flush_untagged(&mut self) {
        if !self.context.tagged() {
            let dirty: Vec<_> = self.cache().filter(|line| line.dirty).collect();
            for line in dirty {
                self.write_back(line);
            }
            self.edit().empty_cache().empty_tlb();
        }
    }

    /// The line that `va` finds without a translation. Only a VIVT cache has one.
    pub(crate) fn virtual_line(&self, va: Va) -> Option<Line> {
        if self.context.tagged() { None } else { self.line(va, Ma::default()) }
    }

    pub(crate) fn line(&self, va: Va, ma: Ma) -> Option<Line> {
        self.cache.get(Slot::of(&self.context, va, ma))
    }

    fn tag(&self, os: GuestId) -> Option<Tag> {
        self.context
            .tagged()
            .then(|| self.current_table(os))
            .flatten()
            .map(|table| Tag { table, os })
    }

    fn rw_value(&self, ma: Ma) -> Result<Option<u64>, Error> {
        match self.coherent_page(ma).content {
            Content::Rw(value) => Ok(value),
            _ => Err(Error::WrongPageType),
        }
    }

    /// Adds an access to the TLB and the cache. A new key evicts the oldest from a full one.
    fn fill(&mut self, os: GuestId, line: Line) {
        let entry = TlbEntry { tag: self.tag(os), va: line.va, ma: line.ma };
        if self.tlb.len() >= self.context.max_tlb
            && self.tlb.get(&(entry.tag, entry.va)).is_none()
            && let Some(oldest) = { self.tlb().next() }
        {
            self.edit().drop_tlb_entry(oldest.tag, oldest.va);
        }
        let slot = Slot::of(&self.context, line.va, line.ma);
        if self.cache.occupancy(slot) >= self.context.ways()
            && self.cache.get(slot).is_none()
            && let Some(oldest) = self.cache.oldest(slot)
        {
            self.evict(oldest);
        }
        self.edit().add_tlb_entry(entry).add_line(line);
    }

    fn drop_synonyms(&mut self, ma: Ma) {
        while let Some(line) = { self.cache.synonyms(ma).next() } {
            self.evict(line);
        }
    }

    fn evict(&mut self, line: Line) {
        self.write_back(line);
        self.edit().drop_line(line);
    }

    fn write_back(&mut self, line: Line) {
        if line.dirty {
            self.store(line.ma, line.value);
        }
    }

    fn store(&mut self, ma: Ma, value: Option<u64>) {
        if let Page { owner, content: Content::Rw(_) } = self.page(ma) {
            self.edit().set_page(ma, Page { owner, content: Content::Rw(value) });
        }
    }
}
