//! Work on several cores whose results come out as if there were one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

/// How many machines are worth running at once.
pub fn cores() -> usize {
    const MOST: usize = 16;
    thread::available_parallelism().map_or(1, usize::from).min(MOST)
}

/// Does `work` for `0..count` on `threads` threads, and gives `take` the results in that order, up
/// to the first that `is_last`.
pub fn in_order<T: Send>(
    count: usize,
    threads: usize,
    work: impl Fn(usize) -> T + Sync,
    is_last: impl Fn(&T) -> bool + Sync,
    mut take: impl FnMut(T),
) {
    let (next, end) = (AtomicUsize::new(0), AtomicUsize::new(count));
    let worker = |results: mpsc::Sender<(usize, T)>| loop {
        let index = next.fetch_add(1, Ordering::SeqCst);
        if index >= end.load(Ordering::SeqCst) {
            break;
        }
        let result = work(index);
        if is_last(&result) {
            end.fetch_min(index + 1, Ordering::SeqCst);
        }
        let _ = results.send((index, result));
    };
    thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for sender in vec![sender; threads] {
            scope.spawn(|| worker(sender));
        }
        let (mut early, mut due) = (BTreeMap::new(), 0);
        for (index, result) in results {
            early.insert(index, result);
            while due < end.load(Ordering::SeqCst)
                && let Some(result) = early.remove(&due)
            {
                take(result);
                due += 1;
            }
        }
    });
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;

    use super::*;

    #[test]
    fn results_come_in_order_and_stop_at_the_last() {
        // The first piece of work cannot end before the second has, and a third has begun.
        let barrier = Barrier::new(2);
        let work = |index| {
            if index == 0 || index == 2 {
                barrier.wait();
            }
            index
        };
        let mut taken = Vec::new();
        in_order(100, 2, work, |index| *index >= 5, |index| taken.push(index));
        assert_eq!(taken, [0, 1, 2, 3, 4, 5]);
    }
}
