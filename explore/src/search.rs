//! Breadth-first search of one platform.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tabique_model::{Action, Change, Multiprocessor, Update};

use crate::alone::{Alone, AloneId};
use crate::check::{Checker, Edge, Failure, Step, UncachedId};
use crate::pack::{Packed, pack};
use crate::system::{Move, System};
use crate::{GUESTS, MultiCounterexample, MultiPlan, MultiProgress, MultiRun, Platform, Set, Turn};

/// How many states are visited between two reports of progress.
const STRIDE: usize = 4096;

/// What a search covered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub states: u64,
    /// Steps that succeeded.
    pub transitions: u64,
    pub refusals: u64,
    /// The most steps that it takes to reach a state.
    pub depth: usize,
    /// Reads that pushed a line out of the cache.
    pub cache_evictions: u64,
    /// Reads that pushed an entry out of the TLB.
    pub tlb_evictions: u64,
    /// The actions that succeeded at least once.
    pub actions: BTreeSet<&'static str>,
}

struct Search<'a> {
    system: &'a System<'a>,
    checker: Checker<'a>,
    /// The states in the order found, each with where its guests' own machines are. Those follow
    /// from the state unless a property fails, so they add nothing to the count.
    seen: Set<(Packed, [AloneId; GUESTS])>,
    /// For each state: the step that found it, and its uncached form.
    origins: Vec<(Edge, UncachedId)>,
    succeeded: Vec<bool>,
    counts: Counts,
}

/// Gives up on runs longer than `max_depth`, and lowers that if it finds a counterexample.
pub fn search(
    plan: &MultiPlan,
    platform: Platform,
    max_depth: &AtomicUsize,
    progress: &impl Fn(MultiProgress),
) -> Result<Counts, Box<MultiCounterexample>> {
    let system = &System::new(plan, platform);
    let mut search = Search::new(system);
    let (mut next, mut level_end) = (0, 1);
    while next < search.seen.len() {
        if next == level_end {
            level_end = search.seen.len();
            search.counts.depth += 1;
        }
        if search.counts.depth >= max_depth.load(Relaxed) {
            return Ok(search.counts);
        }
        if let Err((edge, Failure { property, detail, other })) = search.visit(next) {
            let (run, other_run) = (search.run(edge), other.map(|edge| search.run(edge)));
            max_depth.fetch_min(run.0.len(), Relaxed);
            return Err(Box::new(MultiCounterexample {
                platform,
                property,
                detail,
                run,
                other_run,
            }));
        }
        next += 1;
        if next % STRIDE == 0 {
            progress(MultiProgress::Visited(STRIDE as u64));
        }
    }
    let succeeded = system.moves.iter().zip(search.succeeded).filter(|(_, succeeded)| *succeeded);
    let actions = succeeded.map(|(it, _)| it.action.name()).collect();
    let counts = Counts { states: next as u64, actions, ..search.counts };
    progress(MultiProgress::Visited((next % STRIDE) as u64));
    progress(MultiProgress::Finished(platform, &counts));
    Ok(counts)
}

impl<'a> Search<'a> {
    fn new(system: &'a System<'a>) -> Self {
        let (alone, first) = Alone::new(system);
        let mut checker = Checker::new(system, alone);
        let origins = vec![(Edge { from: 0, number: 0 }, checker.uncached_id(&system.first))];
        let seen = Set::from_iter([(pack(&system.first), first)]);
        Self {
            system,
            checker,
            seen,
            origins,
            succeeded: vec![false; system.moves.len()],
            counts: Counts::default(),
        }
    }

    /// Tries and checks every move from one state.
    fn visit(&mut self, from: usize) -> Result<(), (Edge, Failure)> {
        let (packed, alone_before) = self.seen[from];
        let mut before = self.system.unpack(&self.system.context, packed);
        before.set_journal(true);
        before.processors().try_for_each(|on| self.visit_on(from, before.on(on), alone_before))
    }

    /// Does so for the moves of the acting processor.
    fn visit_on(
        &mut self,
        from: usize,
        before: &Multiprocessor,
        alone_before: [AloneId; GUESTS],
    ) -> Result<(), (Edge, Failure)> {
        // Every write to a state is journalled. So most moves, which write nothing, share one copy.
        let mut state = before.clone();
        for (number, it) in self.system.moves_in(before) {
            let edge = Edge { from: from as u32, number: number as u32 };
            let answer = self.system.step(&mut state, it.action);
            let mut alone = alone_before;
            let answer_alone = self.checker.follow(before, it, answer, &mut alone);
            let changed = !state.journal().is_empty();
            let (to, first_visit) = if changed || alone != alone_before {
                self.reach(&state, alone, edge)
            } else {
                (from, false)
            };
            let uncached = [from, to].map(|id| self.origins[id].1);
            let after = if changed { &state } else { before };
            let step = Step { edge, it, answer, before, after, uncached, first_visit };
            self.checker.check(&step, answer_alone).map_err(|failure| (edge, failure))?;
            self.count(&step);
            if changed {
                state = before.clone();
            }
        }
        Ok(())
    }

    /// Gives a state's number, and whether it is new.
    fn reach(
        &mut self,
        state: &Multiprocessor,
        alone: [AloneId; GUESTS],
        edge: Edge,
    ) -> (usize, bool) {
        let (id, is_new) = self.seen.insert_full((pack(state), alone));
        if is_new {
            self.origins.push((edge, self.checker.uncached_id(state)));
        }
        (id, is_new)
    }

    fn count(&mut self, step: &Step) {
        if step.answer.is_err() {
            self.counts.refusals += 1;
            return;
        }
        self.counts.transitions += 1;
        self.succeeded[step.edge.number as usize] = true;
        if let Some(Action::Read { .. } | Action::ReadHyper { .. }) = step.it.action.action() {
            for change in step.after.journal() {
                self.counts.cache_evictions +=
                    u64::from(matches!(change, Change::Cache(Update::Dropped(_))));
                self.counts.tlb_evictions +=
                    u64::from(matches!(change, Change::Tlb(Update::Dropped(_))));
            }
        }
    }

    /// Replays the way from the first state through `last`.
    fn run(&self, last: Edge) -> MultiRun {
        let earlier = |edge: &Edge| (edge.from != 0).then(|| self.origins[edge.from as usize].0);
        let edges: Vec<_> = std::iter::successors(Some(last), earlier).collect();
        let mut state = self.system.first.clone();
        let replay = |edge: &Edge| {
            let Move { on, action, .. } = self.system.moves[edge.number as usize];
            let processor = (state.processors().len() > 1).then_some(on);
            let active = state.on(on).active_os();
            Turn { processor, active, action, answer: self.system.step(&mut state, action) }
        };
        MultiRun(edges.iter().rev().map(replay).collect())
    }
}
