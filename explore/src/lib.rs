//! Visits every reachable state of the model within small [`Bounds`], and checks the eight
//! [`Property`]s on every step from each. That is evidence, and no proof for larger bounds.

#![forbid(unsafe_code)]

mod alone;
mod bounds;
mod check;
mod configuration;
mod flaw;
mod pack;
mod property;
mod search;
mod system;

use std::num::NonZero;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

pub use bounds::Bounds;
pub use configuration::Configuration;
pub use flaw::Flaw;
pub use property::{Counterexample, Property, Run};
pub use search::Counts;

/// How many guests each configuration has.
const GUESTS: usize = 2;
/// More searches at once would add memory, and the largest would still take as long.
const MAX_THREADS: usize = 4;

type Hasher = foldhash::fast::FixedState;
type Set<T> = indexmap::IndexSet<T, Hasher>;
type Map<K, V> = std::collections::HashMap<K, V, Hasher>;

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
        let mut configurations = Configuration::all();
        // The largest go first, so that the threads end together. With a flaw the smallest do,
        // since their counterexample limits the depth of the other searches.
        if self.flaw.is_none() {
            configurations.reverse();
        }
        let queue = Mutex::new(configurations.into_iter());
        let next = || queue.lock().expect("no thread panics with the queue").next();
        let max_depth = AtomicUsize::new(usize::MAX);
        let work = || {
            let search = |configuration| {
                (configuration, search::search(self, configuration, &max_depth, &progress))
            };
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
        let order = Configuration::all();
        results.sort_by_key(|(configuration, _)| order.iter().position(|it| it == configuration));
        let shortest = max_depth.load(Relaxed);
        results
            .into_iter()
            .filter(|(_, result)| !result.as_ref().is_err_and(|found| found.run.0.len() > shortest))
            .map(|(configuration, result)| Ok((configuration, result?)))
            .collect()
    }
}
