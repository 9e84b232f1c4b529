//! A lock that processors get in the order they ask, so that none can be starved.
//!
//! A waiter sleeps for a moment between spells of spinning. Under an emulator or another hypervisor,
//! the processor whose turn it is may not be running, and spinning would keep it from doing so.

use core::cell::UnsafeCell;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::devices::timer;

/// Far longer than any holder takes on a processor of its own, but for one that prints.
const SPINS: u32 = 2000;

/// The order alone, for a lock that is not let go where it was taken.
#[derive(Default)]
pub struct Tickets {
    next: AtomicU32,
    serving: AtomicU32,
}

impl Tickets {
    pub const fn new() -> Self {
        Self { next: AtomicU32::new(0), serving: AtomicU32::new(0) }
    }

    #[inline(always)]
    pub fn wait(&self) {
        let ticket = self.next.fetch_add(1, Relaxed);
        if self.serving.load(Acquire) != ticket {
            self.wait_for(ticket);
        }
    }

    #[cold]
    #[inline(never)]
    fn wait_for(&self, ticket: u32) {
        while !(0..SPINS).any(|_| self.serving.load(Acquire) == ticket) {
            timer::nap();
        }
    }

    /// Ends the caller's turn.
    #[inline(always)]
    pub fn pass(&self) {
        self.serving.store(self.serving.load(Relaxed).wrapping_add(1), Release);
    }
}

#[derive(Default)]
pub struct Lock<T> {
    tickets: Tickets,
    value: UnsafeCell<T>,
}

// SAFETY: only the holder of the ticket that is being served reaches the value.
unsafe impl<T: Send> Sync for Lock<T> {}

pub struct Guard<'a, T>(&'a Lock<T>);

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self { tickets: Tickets::new(), value: UnsafeCell::new(value) }
    }

    #[inline(always)]
    pub fn lock(&self) -> Guard<'_, T> {
        self.tickets.wait();
        Guard(self)
    }

    pub fn is_locked(&self) -> bool {
        self.tickets.next.load(Relaxed) != self.tickets.serving.load(Relaxed)
    }

    /// # Safety
    /// Its holder never runs again.
    pub unsafe fn force_unlock(&self) {
        self.tickets.pass();
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: this is the only guard.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        self.0.tickets.pass();
    }
}
