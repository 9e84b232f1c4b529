//! The first state.

use core::fmt;

use crate::{
    Content, Context, GuestId, Indexing, Ma, Multiprocessor, PAGE_SIZE, Pa, State, Topology,
};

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

    /// † The same on several processors, for [`finish_multiprocessor`](Self::finish_multiprocessor).
    pub fn on(context: Context, topology: Topology) -> Self {
        Self { state: State::blank_on(context.into(), topology), error: None }
    }

    /// Gives a guest a page of its boot area.
    pub fn os_page(&mut self, os: GuestId, pa: Pa, ma: Ma, content: Content) {
        self.error = self.error.or(self.state.give_os_page(os, pa, ma, content).err());
    }

    /// Gives the hypervisor an `RW` page.
    pub fn hyp_page(&mut self, ma: Ma, value: Option<u64>) {
        self.error = self.error.or(self.state.give_hyp_page(ma, value).err());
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
            state.admit(os, guest.first_table)?;
        }
        state.start(0);
        Ok(state)
    }

    /// † Gives the state, in which processor 0 has guest 0 and the others have no guest.
    ///
    /// # Errors
    ///
    /// As [`finish`](Self::finish).
    pub fn finish_multiprocessor(self) -> Result<Multiprocessor, BootError> {
        self.finish().map(Multiprocessor::from)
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
