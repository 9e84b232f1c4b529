//! The guests that wait for a turn, first come first served.

use tabique_abi::GuestId;

/// A ring with more places than there can be guests, so it is never full, and its indices wrap by themselves.
pub struct Queue {
    ring: [GuestId; 256],
    front: u8,
    back: u8,
}

const _: () = assert!(tabique_abi::bundle::MAX_GUESTS < 256);

impl Queue {
    pub const EMPTY: Self = Self { ring: [0; 256], front: 0, back: 0 };

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.back.wrapping_sub(self.front).into()
    }

    #[inline(always)]
    pub fn front(&self) -> Option<GuestId> {
        (self.front != self.back).then(|| self.ring[usize::from(self.front)])
    }

    /// `guest` is not in the queue yet.
    #[inline(always)]
    pub fn push(&mut self, guest: GuestId) {
        self.ring[usize::from(self.back)] = guest;
        self.back = self.back.wrapping_add(1);
    }

    #[inline(always)]
    pub fn pop(&mut self) -> Option<GuestId> {
        self.front().inspect(|_| self.front = self.front.wrapping_add(1))
    }
}
