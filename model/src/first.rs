//! The steps by which `Boot` makes the first state from a blank one. Each keeps the invariants.

use super::{BootError, Content, GuestId, Ma, Os, Owner, Pa, Page, State, Stored};

impl State {
    pub(crate) fn give_os_page(
        &mut self,
        os: GuestId,
        pa: Pa,
        ma: Ma,
        content: Content,
    ) -> Result<(), BootError> {
        if !self.context.in_boot_area(os, pa) || self.ma_of(os, pa).is_some() {
            return Err(BootError::BadPa(os, pa));
        }
        self.give(ma, Page { owner: Owner::Os(os), content })?;
        self.edit().set_p2m(os, pa, Some(ma));
        Ok(())
    }

    pub(crate) fn give_hyp_page(&mut self, ma: Ma, value: Stored) -> Result<(), BootError> {
        self.give(ma, Page { owner: Owner::Hyp, content: Content::Rw(value) })
    }

    fn give(&mut self, ma: Ma, page: Page) -> Result<(), BootError> {
        if !self.is_free(ma) {
            return Err(BootError::NotFree(ma));
        }
        self.edit().set_page(ma, page);
        Ok(())
    }

    /// The guest comes to exist.
    pub(crate) fn admit(&mut self, os: GuestId, first_table: Pa) -> Result<(), BootError> {
        let table = self.ma_of(os, first_table);
        table.and_then(|table| self.table_owner(table)).ok_or(BootError::NoFirstTable(os))?;
        self.edit().set_os(os, Some(Os { curr_page: first_table, hcall: None }));
        Ok(())
    }

    /// The last step.
    pub(crate) fn start(&mut self, os: GuestId) {
        if self.os(os).is_some() {
            self.edit().set_active_os(Some(os));
        }
    }
}
