//! The tasks that wait for one processor, first come first served.

use alloc::boxed::Box;
use core::sync::atomic::Ordering::Relaxed;

use crate::TaskId;
use crate::sync::{AtomicUsize, Mutex};

/// On a cache line of its own, so that processors that keep to their own queues share nothing.
#[repr(align(64))]
pub struct Queue {
    ring: Mutex<Ring>,
    /// A copy that others read without the lock, to judge how busy the processor is.
    length: AtomicUsize,
}

/// It has a place for every task, so it is never full. The number of places is a power of two.
struct Ring {
    places: Box<[TaskId]>,
    front: usize,
    back: usize,
}

impl Ring {
    #[inline(always)]
    fn at(&mut self, index: usize) -> &mut TaskId {
        &mut self.places[index & (self.places.len() - 1)]
    }
}

impl Queue {
    pub fn new(tasks: usize) -> Self {
        let places = alloc::vec![0; tasks.next_power_of_two()].into();
        Self { ring: Mutex::new(Ring { places, front: 0, back: 0 }), length: AtomicUsize::new(0) }
    }

    #[inline(always)]
    fn change<T>(&self, change: impl FnOnce(&mut Ring) -> T) -> T {
        let mut ring = self.ring.lock();
        let result = change(&mut ring);
        self.length.store(ring.back - ring.front, Relaxed);
        result
    }

    /// It may be out of date at once.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.length.load(Relaxed)
    }

    /// Takes the lock, so it is ordered with every push.
    pub fn is_empty(&self) -> bool {
        self.change(|ring| ring.front == ring.back)
    }

    /// `task` is in no queue yet.
    #[inline(always)]
    pub fn push(&self, task: TaskId) {
        self.change(|ring| {
            *ring.at(ring.back) = task;
            ring.back += 1;
        });
    }

    #[inline(always)]
    pub fn pop(&self) -> Option<TaskId> {
        self.change(|ring| {
            let task = (ring.front != ring.back).then(|| *ring.at(ring.front))?;
            ring.front += 1;
            Some(task)
        })
    }

    /// Takes the first task that is `wanted`. The others keep their order.
    pub fn take_first(&self, wanted: impl Fn(TaskId) -> bool) -> Option<TaskId> {
        self.change(|ring| {
            let found = (ring.front..ring.back).find(|index| wanted(*ring.at(*index)))?;
            let task = *ring.at(found);
            for index in (ring.front..found).rev() {
                *ring.at(index + 1) = *ring.at(index);
            }
            ring.front += 1;
            Some(task)
        })
    }
}
