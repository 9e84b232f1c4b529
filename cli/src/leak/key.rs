//! The built-in victim's key, and how the built-in spy's misses give it away.

use std::fmt;

use tabique_abi::PAGE_SIZE;
use tabique_abi::layout::LOWER_HALF_END;
use tabique_witness::Use;

use super::Sequence;

/// The values of a digit. Each of the victim's tables is a page, with an entry for each.
pub const VALUES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key(pub u128);

impl Key {
    pub const BITS: u32 = u128::BITS;
    pub const DIGITS: usize = Self::BITS as usize / 4;

    pub fn bits_shared_with(self, other: Self) -> u32 {
        (self.0 ^ other.0).count_zeros()
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:01$x}", self.0, Self::DIGITS)
    }
}

/// The spy's misses in the last level, by the sixteenth of a page that they are in.
///
/// A line's place in its page is the low part of the number of its set, whichever frame it is in.
/// So each sixteenth stands for a group of sets, and the victim's entry `n` falls in group `n`.
pub struct Probes {
    /// How many loads a round has in each group.
    pub loads: u32,
    /// The loads that miss in most rounds, which says nothing about any.
    pub usual: [u32; VALUES],
    /// For each round, those that miss besides.
    pub extra: Vec<[u32; VALUES]>,
}

impl Probes {
    /// It uses only what the spy knows: the `va` of each of its loads, and whether it missed.
    pub fn of(spy: &Sequence) -> Self {
        // All that the spy has in the lower half is the pages that it probes, from the first up.
        let level = spy.last_level();
        let loads = spy.steps.iter().filter(|it| it.usage == Use::Load && it.va < LOWER_HALF_END.0);
        let loads: Vec<_> = loads.map(|load| (load.va, spy.miss(load, level).is_some())).collect();
        let passes: Vec<_> = loads.chunk_by(|one, next| one.0 < next.0).collect();
        // The first passes only fill the cache.
        let rounds = &passes[passes.len().saturating_sub(Key::DIGITS)..];

        let count = rounds.iter().map(|round| round.len()).min().unwrap_or(0);
        let (mut usual, mut extra) = ([0; VALUES], vec![[0; VALUES]; rounds.len()]);
        for place in 0..count {
            let group = (rounds[0][place].0 % PAGE_SIZE) as usize * VALUES / PAGE_SIZE as usize;
            if 2 * rounds.iter().filter(|round| round[place].1).count() > rounds.len() {
                usual[group] += 1;
                continue;
            }
            for (round, extra) in rounds.iter().zip(&mut extra) {
                extra[group] += u32::from(round[place].1);
            }
        }
        Self { loads: (count / VALUES) as u32, usual, extra }
    }

    /// Each digit is taken to be the group with the most extra misses in its round.
    pub fn guess(&self) -> Key {
        let digit = |extra: &[u32; VALUES]| (0..VALUES).rev().max_by_key(|group| extra[*group]);
        Key(self.extra.iter().filter_map(digit).fold(0, |key, digit| key << 4 | digit as u128))
    }
}

#[cfg(test)]
mod tests {
    use tabique_witness::Observation;
    use tabique_witness::arm::Cache;

    use super::*;

    #[test]
    fn a_key_is_read_through_lines_that_always_miss() {
        let mut random = fastrand::Rng::with_seed(1);
        let key = Key(random.u128(..));
        let mut steps = Vec::new();
        let digits = key.to_string().chars().map(|it| it.to_digit(16)).collect::<Vec<_>>();
        for digit in [None].into_iter().chain(digits) {
            for (page, group) in (0..4).flat_map(|page| (0..16).map(move |group| (page, group))) {
                // Three times as many as the victim causes.
                let is_noise = page > 0 && group == 5;
                let misses = u8::from(is_noise || digit.is_none_or(|it| page == 0 && it == group));
                let va = page * PAGE_SIZE + u64::from(group) * 256;
                steps.push(Observation { va, misses, ..Observation::default() });
            }
        }
        let cache = Cache { level: 0, instructions: false, sets: 64, ways: 4, line_bytes: 64 };
        let probes = Probes::of(&Sequence { caches: vec![cache], steps });
        assert_eq!((probes.guess(), probes.loads, probes.usual[5]), (key, 4, 3));
        assert_eq!(key.bits_shared_with(Key(key.0 ^ 0b1011)), 125);
    }
}
