//! The first place where two sequences part, and what kind of thing parted them.

use tabique_witness::{LINE, Observation, Use};

use super::{Level, Sequence};

#[derive(Debug, PartialEq)]
pub struct Difference {
    /// How many steps are the same.
    pub at: usize,
    /// What comes next in each sequence, unless it has ended. A walk that only one of them needs
    /// stands for the access that it is for.
    pub steps: [Option<Observation>; 2],
    /// If both are the same access: where one hits and the other misses.
    pub level: Option<Level>,
    pub cause: Cause,
}

#[derive(Debug, PartialEq)]
pub enum Cause {
    /// The observer has had the same turns, and finds something else in a cache or the TLB.
    SharedState,
    /// Its turns had differed already: these two were on other processors, or followed other guests.
    Turns([Observation; 2]),
    /// It was interrupted, or ended, at another point.
    Interrupted,
    /// It has chosen to do something else, so it has learnt something in another way: by the clock.
    Path,
}

impl Difference {
    pub fn between(one: &Sequence, other: &Sequence) -> Option<Self> {
        let pairs = || one.steps.iter().zip(&other.steps);
        let at = pairs().take_while(|(one, other)| look_alike(one, other)).count();
        let mut steps = [one, other].map(|sequence| sequence.steps.get(at).copied());
        if steps == [None, None] {
            return None;
        }
        if steps.iter().flatten().filter(|step| step.usage == Use::Walk).count() == 1 {
            let past_walk =
                |it: &Sequence| it.steps[at..].iter().find(|step| step.usage != Use::Walk).copied();
            steps = [one, other].map(past_walk);
        }

        let (level, cause) = match steps {
            [Some(first), Some(second)] if is_same_access(&first, &second) => {
                let depth = first.misses.min(second.misses).into();
                let is_cache =
                    first.missed_tlb == second.missed_tlb && first.misses != second.misses;
                let cache = one.path(first.usage).nth(depth).filter(|_| is_cache);
                let turns = pairs().take(at).find(|(one, other)| one.turn() != other.turn());
                let cause = turns.map_or(Cause::SharedState, |(a, b)| Cause::Turns([*a, *b]));
                (Some(cache.map_or(Level::Tlb, Level::Cache)), cause)
            }
            [Some(first), Some(second)] if first.turn().or(second.turn()).is_none() => {
                (None, Cause::Path)
            }
            _ => (None, Cause::Interrupted),
        };
        Some(Self { at, steps, level, cause })
    }
}

/// A guest cannot see a machine address, or who pushed its line out, so neither is compared.
fn look_alike(one: &Observation, other: &Observation) -> bool {
    is_same_access(one, other) && one.misses == other.misses && one.missed_tlb == other.missed_tlb
}

fn is_same_access(one: &Observation, other: &Observation) -> bool {
    one.usage == other.usage
        && match one.usage {
            Use::Resume => true,
            // A loop within one line may be interrupted at any of its instructions.
            Use::Fetch | Use::Walk => one.va / LINE == other.va / LINE,
            Use::Load | Use::Store => one.va == other.va,
        }
}

#[cfg(test)]
mod tests {
    use tabique_witness::Culprit;
    use tabique_witness::arm::Cache;

    use super::*;

    const L1D: Cache = Cache { level: 0, instructions: false, sets: 4, ways: 2, line_bytes: 64 };
    const L1I: Cache = Cache { instructions: true, ..L1D };
    const L2: Cache = Cache { level: 1, sets: 16, ..L1D };

    fn access(usage: Use, va: u64, misses: u8) -> Observation {
        Observation { usage, va, ma: va, misses, ..Observation::default() }
    }

    fn compare(
        one: &[Observation],
        other: &[Observation],
    ) -> Option<(usize, Option<Level>, Cause)> {
        let [one, other] =
            [one, other].map(|steps| Sequence { caches: vec![L1I, L1D, L2], steps: steps.into() });
        Difference::between(&one, &other).map(|it| (it.at, it.level, it.cause))
    }

    #[test]
    fn what_the_observer_cannot_see_is_no_difference() {
        let load = access(Use::Load, 8, 2);
        let moved = Observation { ma: 0x5008, culprits: [Culprit::Hypervisor; _], ..load };
        let one = [Observation::resume(0, 0, None), access(Use::Fetch, 0, 0), load];
        let other = [Observation::resume(4, 1, Some(3)), access(Use::Fetch, 4, 0), moved];
        assert_eq!(compare(&one, &other), None);
    }

    #[test]
    fn the_level_is_the_first_where_one_hits_and_the_other_misses() {
        for (usage, misses, cache) in [
            (Use::Load, [0, 2], L1D),
            (Use::Store, [2, 1], L2),
            (Use::Fetch, [1, 0], L1I),
            (Use::Walk, [1, 2], L2),
        ] {
            let [one, other] = misses.map(|it| [access(Use::Load, 0, 2), access(usage, 64, it)]);
            let expected = (1, Some(Level::Cache(cache)), Cause::SharedState);
            assert_eq!(compare(&one, &other), Some(expected));
        }
    }

    #[test]
    fn a_walk_that_only_one_needs_is_a_difference_in_the_tlb() {
        let load = access(Use::Load, 8, 0);
        let walked = [access(Use::Walk, 8, 1), Observation { missed_tlb: true, ..load }];
        assert_eq!(compare(&[load], &walked), Some((0, Some(Level::Tlb), Cause::SharedState)));
    }

    #[test]
    fn the_schedule_is_told_from_shared_state() {
        let (hit, miss) = (access(Use::Load, 8, 0), access(Use::Load, 8, 2));
        let turns = [None, Some(1)].map(|after| Observation::resume(0, 0, after));
        let expected = (1, Some(Level::Cache(L1D)), Cause::Turns(turns));
        assert_eq!(compare(&[turns[0], hit], &[turns[1], miss]), Some(expected));
        assert_eq!(compare(&[hit, hit], &[hit, turns[0]]), Some((1, None, Cause::Interrupted)));
        assert_eq!(compare(&[hit], &[hit, hit]), Some((1, None, Cause::Interrupted)));
        assert_eq!(compare(&[hit], &[access(Use::Load, 16, 0)]), Some((0, None, Cause::Path)));
    }
}
