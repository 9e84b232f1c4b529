//! Page colours. Two frames of different colours never share a set of the last-level cache.

use core::ops::Range;

use tabique_abi::{Ma, PAGE_SIZE};

/// `count` neighbouring colours from `first`, out of `total`.
///
/// The frames that have them are numbered in order, from address 0. That number is a frame's *rank*.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colours {
    pub first: u64,
    pub count: u64,
    pub total: u64,
}

impl Colours {
    /// Every frame, on a machine that does not colour.
    pub const ALL: Self = Self { first: 0, count: 1, total: 1 };

    pub fn contains(&self, frame: Ma) -> bool {
        (frame.0 / PAGE_SIZE % self.total).wrapping_sub(self.first) < self.count
    }

    /// How many frames of these colours lie below `frame`.
    pub fn rank(&self, frame: Ma) -> u64 {
        let page = frame.0 / PAGE_SIZE;
        let within = (page % self.total).saturating_sub(self.first).min(self.count);
        page / self.total * self.count + within
    }

    /// The frame of that `rank`.
    #[inline]
    pub fn frame(&self, rank: u64) -> Ma {
        Ma((rank / self.count * self.total + self.first + rank % self.count) * PAGE_SIZE)
    }

    /// The ranks of the frames in `range`.
    pub fn ranks(&self, range: &Range<Ma>) -> Range<u64> {
        self.rank(range.start)..self.rank(range.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_number_exactly_the_frames_of_the_colours() {
        let colours = Colours { first: 2, count: 3, total: 8 };
        let pages: Vec<u64> = (0..7).map(|rank| colours.frame(rank).0 / PAGE_SIZE).collect();
        assert_eq!(pages, [2, 3, 4, 10, 11, 12, 18]);
        for page in 0..19 {
            let frame = Ma(page * PAGE_SIZE);
            assert_eq!(colours.contains(frame), pages.contains(&page));
            assert_eq!(colours.rank(frame), pages.iter().filter(|it| **it < page).count() as u64);
        }
    }
}
