//! Breadth-first search of one configuration.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tabique_model::{Action, Change, State, Update};

use crate::alone::{Alone, AloneId};
use crate::check::{Checker, Edge, Failure, Step, UncachedId};
use crate::pack::{Packed, pack, unpack};
use crate::system::System;
use crate::{Configuration, Counterexample, GUESTS, Plan, Progress, Run, Set};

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
    plan: &Plan,
    configuration: Configuration,
    max_depth: &AtomicUsize,
    progress: &impl Fn(Progress),
) -> Result<Counts, Box<Counterexample>> {
    let system = &System::new(plan, configuration);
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
            return Err(Box::new(Counterexample {
                configuration,
                property,
                detail,
                run,
                other_run,
            }));
        }
        next += 1;
        if next % STRIDE == 0 {
            progress(Progress::Visited(STRIDE as u64));
        }
    }
    let succeeded = system.moves.iter().zip(search.succeeded).filter(|(_, succeeded)| *succeeded);
    let actions = succeeded.map(|(it, _)| it.action.name()).collect();
    let counts = Counts { states: next as u64, actions, ..search.counts };
    progress(Progress::Visited((next % STRIDE) as u64));
    progress(Progress::Finished(configuration, &counts));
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
        let mut before = unpack(&self.system.context, packed);
        // Every write to a state is journalled. So most moves, which write nothing, share one copy.
        before.set_journal(true);
        let mut state = before.clone();
        for (number, it) in self.system.moves_in(&before) {
            let edge = Edge { from: from as u32, number: number as u32 };
            let answer = self.system.step(&mut state, it.action);
            let mut alone = alone_before;
            let answer_alone = self.checker.follow(&before, it, answer, &mut alone);
            let changed = !state.journal().is_empty();
            let (to, first_visit) = if changed || alone != alone_before {
                self.reach(&state, alone, edge)
            } else {
                (from, false)
            };
            let uncached = [from, to].map(|id| self.origins[id].1);
            let after = if changed { &state } else { &before };
            let step = Step { edge, it, answer, before: &before, after, uncached, first_visit };
            self.checker.check(&step, answer_alone).map_err(|failure| (edge, failure))?;
            self.count(&step);
            if changed {
                state = before.clone();
            }
        }
        Ok(())
    }

    /// Gives a state's number, and whether it is new.
    fn reach(&mut self, state: &State, alone: [AloneId; GUESTS], edge: Edge) -> (usize, bool) {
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
        if let Action::Read { .. } | Action::ReadHyper { .. } = step.it.action {
            for change in step.after.journal() {
                self.counts.cache_evictions +=
                    u64::from(matches!(change, Change::Cache(Update::Dropped(_))));
                self.counts.tlb_evictions +=
                    u64::from(matches!(change, Change::Tlb(Update::Dropped(_))));
            }
        }
    }

    /// Replays the way from the first state through `last`.
    fn run(&self, last: Edge) -> Run {
        let earlier = |edge: &Edge| (edge.from != 0).then(|| self.origins[edge.from as usize].0);
        let edges: Vec<_> = std::iter::successors(Some(last), earlier).collect();
        let mut state = self.system.first.clone();
        let replay = |edge: &Edge| {
            let action = self.system.moves[edge.number as usize].action;
            (state.active_os(), action, self.system.step(&mut state, action))
        };
        Run(edges.iter().rev().map(replay).collect())
    }
}
