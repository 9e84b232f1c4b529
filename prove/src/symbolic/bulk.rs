//! Stands in for the model's `bulk.rs`: each of its loops is one change to whole cells.

use super::Cell::{self, *};
use super::{GuestId, Ma, Pa, Slot, State, Tag, Va};
use crate::logic::{Sort, Term, counted};

impl State {
    /// Writes back the dirty lines that `is_meant` picks. A page has one at most, by
    /// `dirty_line_is_alone`, and no action adds a line before it comes here.
    fn write_back_where(&mut self, is_meant: impl FnOnce(Slot) -> Term) {
        let (slot, is_dirty) = self.search_dirty(Ma::key());
        let is_written = is_dirty & is_meant(slot);
        self[Stored] = is_written.select(self.get(LineValue, &slot.0), self[Stored]);
    }

    pub fn write_back_cache(&mut self) {
        let state = *self;
        self.write_back_where(|slot| state.holder(slot).0.is(state.acting.0));
    }

    pub fn evict_synonyms(&mut self, ma: Ma) {
        self.write_back_where(|_| Ma::key().0.is(ma.0));
        self[HasLine] = self[HasLine] & !self.line_ma(self.any_slot()).0.is(ma.0);
        self.shrink(Occupancy, self[Occupancy]);
    }

    pub fn shoot_down(&mut self, Tag { table, os }: Tag, va: Va) {
        self.set(HasTagged, &[Sort::Processor.key(), table.0, os.0, va.0], false);
        self.shrink(TlbLen, self[TlbLen]);
    }

    pub fn shoot_down_table(&mut self, table: Ma) {
        self.set(HasTagged, &[Sort::Processor.key(), table.0], false);
        self.shrink(TlbLen, self[TlbLen]);
    }

    pub fn clear_table(&mut self, table: Ma) {
        self.set(HasEntry, &[table.0], false);
    }

    /// Visits any one page. Each thing that belongs to one of the guest's pages then becomes what
    /// the visit of that page makes it. `visit` adds nothing to the cache or the TLB.
    pub fn for_each_page(&mut self, os: GuestId, visit: impl Fn(&mut Self, Pa, Ma)) {
        let (old, mut new) = (*self, *self);
        let visited = [Sort::Pa.variable(1), Sort::Ma.variable(1)];
        visit(&mut new, Pa(visited[0]), Ma(visited[1]));
        for &cell in Cell::ALL.iter().filter(|&&it| it.sort() != Sort::Int && new[it] != old[it]) {
            let of_page = |ma: Ma| {
                let (pa, is_pinned) = old.search_p2m(os, ma);
                ([pa.0, ma.0], is_pinned)
            };
            let (page, is_visited) = match cell {
                HasPa => ([Pa::key().0, old[P2m]], old[HasPa]),
                HasLine => of_page(old.line_ma(old.any_slot())),
                IsHyp | IsOwned | IsRw | IsPt | Stored | HasEntry | HasTagged => of_page(Ma::key()),
                _ => unimplemented!("{cell:?} belongs to no page"),
            };
            self[cell] = is_visited.select(new[cell].with(&visited, &page), old[cell]);
        }
        self.shrink(Occupancy, old[Occupancy]);
        self.shrink(TlbLen, old[TlbLen]);
        let pinned = counted("pinned", self.tally(Pinned), |_| true.into());
        self[Pinned] = self.at(Pinned, &[os.0]).select(pinned, old[Pinned]);
    }
}
