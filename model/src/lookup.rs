//! What follows from the fields.

use super::{Content, GuestId, Ma, Owner, Page, State, Va};

impl State {
    /// The page behind a guest's `curr_page`.
    pub fn current_table(&self, os: GuestId) -> Option<Ma> {
        self.ma_of(os, self.curr_page(os)?)
    }

    /// Where a guest's current table sends `va`, whatever the cache and the TLB say.
    pub fn translate(&self, os: GuestId, va: Va) -> Option<Ma> {
        self.entry(self.current_table(os)?, va)
    }

    /// One page, with the value of its dirty line if it has one.
    pub fn coherent_page(&self, ma: Ma) -> Page {
        Page { owner: self.owner(ma), content: self.coherent_content(ma) }
    }

    pub(crate) fn coherent_content(&self, ma: Ma) -> Content {
        match self.content(ma) {
            Content::Rw(stored) => {
                Content::Rw(self.dirty_line(ma).map_or(stored, |(_, line)| line.value))
            }
            content => content,
        }
    }

    pub(crate) fn is_free(&self, ma: Ma) -> bool {
        self.context.has_page(ma) && self.page(ma) == Page::FREE
    }

    /// The guest whose table `ma` is, if it is one.
    pub(crate) fn table_owner(&self, ma: Ma) -> Option<GuestId> {
        match self.page(ma) {
            Page { owner: Owner::Os(os), content: Content::Pt } => Some(os),
            _ => None,
        }
    }
}
