//! What to explore, and the threads that do it.

use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

use crate::{
    Bounds, Configuration, Counterexample, Counts, Flaw, MultiCounterexample, MultiFlaw, Platform,
    Property, search,
};

/// More searches at once would add memory, and the largest would still take as long.
const MAX_THREADS: usize = 4;

/// What to explore.
#[derive(Clone, Debug)]
pub struct Plan {
    pub bounds: Bounds,
    pub properties: Vec<Property>,
    /// A mistake to add to the model.
    pub flaw: Option<Flaw>,
}

/// News from a search that is under way.
#[derive(Clone, Copy, Debug)]
pub enum Progress<'a> {
    /// So many more states have been visited.
    Visited(u64),
    /// A configuration has no state left to visit.
    Finished(Configuration, &'a Counts),
}

impl Plan {
    /// Searches each of [`Configuration::all`], several at once, and gives their counts in order.
    ///
    /// # Errors
    ///
    /// A shortest counterexample. Of several, that of the first configuration.
    pub fn explore(
        &self,
        progress: impl Fn(Progress) + Sync,
    ) -> Result<Vec<(Configuration, Counts)>, Box<Counterexample>> {
        let searches = MultiPlan::from(self.clone()).explore(|news| {
            progress(match news {
                MultiProgress::Visited(states) => Progress::Visited(states),
                MultiProgress::Finished(it, counts) => Progress::Finished(it.configuration, counts),
            })
        });
        let searches = searches.map_err(|found| Box::new(found.on_one_processor()))?;
        Ok(searches.into_iter().map(|(it, counts)| (it.configuration, counts)).collect())
    }
}

/// What to explore, on any platforms.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MultiPlan {
    pub bounds: Bounds,
    /// Roughly from the fewest states to the most.
    pub platforms: Vec<Platform>,
    pub properties: Vec<Property>,
    /// A mistake to add to the model.
    pub flaw: Option<MultiFlaw>,
}

/// As [`Progress`], of a [`MultiPlan`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum MultiProgress<'a> {
    Visited(u64),
    Finished(Platform, &'a Counts),
}

impl From<Plan> for MultiPlan {
    fn from(Plan { bounds, properties, flaw }: Plan) -> Self {
        let platforms = Configuration::all().into_iter().map(Platform::from).collect();
        Self { bounds, platforms, properties, flaw: flaw.map(MultiFlaw::Single) }
    }
}

impl MultiPlan {
    /// All properties, with no flaw.
    pub fn new(bounds: Bounds, platforms: Vec<Platform>) -> Self {
        Self { bounds, platforms, properties: Property::ALL.to_vec(), flaw: None }
    }

    /// Searches each platform, several at once, and gives their counts in order.
    ///
    /// # Errors
    ///
    /// A shortest counterexample. Of several, that of the first platform.
    pub fn explore(
        &self,
        progress: impl Fn(MultiProgress) + Sync,
    ) -> Result<Vec<(Platform, Counts)>, Box<MultiCounterexample>> {
        let mut platforms = self.platforms.clone();
        // The largest go first, so that the threads end together. With a flaw the smallest do,
        // since their counterexample limits the depth of the other searches.
        if self.flaw.is_none() {
            platforms.reverse();
        }
        let queue = Mutex::new(platforms.into_iter());
        let next = || queue.lock().expect("no thread panics with the queue").next();
        let max_depth = AtomicUsize::new(usize::MAX);
        let work = || {
            let search =
                |platform| (platform, search::search(self, platform, &max_depth, &progress));
            std::iter::from_fn(next).map(search).collect::<Vec<_>>()
        };
        let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
        let mut results: Vec<_> = thread::scope(|scope| {
            let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
            let join = |worker: thread::ScopedJoinHandle<_>| {
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            };
            workers.into_iter().flat_map::<Vec<_>, _>(join).collect()
        });
        let order = &self.platforms;
        results.sort_by_key(|(platform, _)| order.iter().position(|it| it == platform));
        let shortest = max_depth.load(Relaxed);
        results
            .into_iter()
            .filter(|(_, result)| !result.as_ref().is_err_and(|found| found.run.0.len() > shortest))
            .map(|(platform, result)| Ok((platform, result?)))
            .collect()
    }
}
