//! The first state.

use core::fmt;

use crate::{Content, Context, GuestId, Indexing, Ma, Os, Owner, PAGE_SIZE, Pa, Page, State};

/// Builds a valid first state: guest 0 is active and waits for `chmod`, and every table is empty.
#[derive(Debug)]
pub struct Boot {
    state: State,
    error: Option<BootError>,
}

/// Why there is no first state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BootError {
    /// `max_cache`, `max_tlb` or `ways` is 0.
    ZeroSize,
    /// There are more guests than ids.
    TooManyGuests,
    /// The quotas add up to more than the free pages.
    Overcommitted,
    /// This page does not exist, or was given twice.
    NotFree(Ma),
    /// This `pa` is outside the guest's boot area, or was given twice.
    BadPa(GuestId, Pa),
    /// This guest has no `PT` page at its `first_table`.
    NoFirstTable(GuestId),
}

impl Boot {
    /// Starts with all memory free.
    pub fn new(context: Context) -> Self {
        Self { state: State::blank(context), error: None }
    }

    /// Gives a guest a page of its boot area.
    pub fn os_page(&mut self, os: GuestId, pa: Pa, ma: Ma, content: Content) {
        if !self.state.context.in_boot_area(os, pa) || self.state.ma_of(os, pa).is_some() {
            self.error.get_or_insert(BootError::BadPa(os, pa));
        }
        self.take(ma, Page { owner: Owner::Os(os), content });
        self.state.edit().set_p2m(os, pa, Some(ma));
    }

    /// Gives the hypervisor an `RW` page.
    pub fn hyp_page(&mut self, ma: Ma, value: Option<u64>) {
        self.take(ma, Page { owner: Owner::Hyp, content: Content::Rw(value) });
    }

    /// Gives the state.
    ///
    /// # Errors
    ///
    /// The first mistake in the pages or the context.
    pub fn finish(self) -> Result<State, BootError> {
        let Self { mut state, error } = self;
        error.map_or(Ok(()), Err)?;
        let context = state.context.clone();
        if context.max_cache == 0
            || context.max_tlb == 0
            || context.indexing == (Indexing::Vipt { ways: 0 })
        {
            return Err(BootError::ZeroSize);
        }
        let pages = context
            .machine
            .end
            .0
            .div_ceil(PAGE_SIZE)
            .saturating_sub(context.machine.start.0.div_ceil(PAGE_SIZE));
        let mut free = pages - state.memory.len() as u64;
        for (os, guest) in context.guests.iter().enumerate() {
            let os = GuestId::try_from(os).map_err(|_| BootError::TooManyGuests)?;
            free = free.checked_sub(guest.quota).ok_or(BootError::Overcommitted)?;
            state.edit().set_os(os, Some(Os { curr_page: guest.first_table, hcall: None }));
            if state.current_table(os).and_then(|table| state.table_owner(table)).is_none() {
                return Err(BootError::NoFirstTable(os));
            }
        }
        state.edit().set_active_os((!context.guests.is_empty()).then_some(0));
        Ok(state)
    }

    fn take(&mut self, ma: Ma, page: Page) {
        if !self.state.is_free(ma) {
            self.error.get_or_insert(BootError::NotFree(ma));
        }
        self.state.edit().set_page(ma, page);
    }
}

impl fmt::Display for BootError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ZeroSize => f.write_str("the cache, its sets and the TLB need room for an entry"),
            Self::TooManyGuests => f.write_str("there are more than 256 guests"),
            Self::Overcommitted => f.write_str("the quotas add up to more than the free pages"),
            Self::NotFree(ma) => write!(f, "ma {ma} is not a free page"),
            Self::BadPa(os, pa) => {
                write!(f, "pa {pa} is not an unused page of guest {os}'s boot area")
            }
            Self::NoFirstTable(os) => write!(f, "guest {os} has no PT page at its first table"),
        }
    }
}

impl core::error::Error for BootError {}
