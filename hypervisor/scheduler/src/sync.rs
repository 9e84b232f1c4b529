//! The real atomics and lock; or, in the tests, those of `loom`.

#[cfg(not(test))]
pub use {
    core::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize},
    spin::Mutex,
};

#[cfg(test)]
pub use loom::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};

#[cfg(test)]
pub struct Mutex<T>(loom::sync::Mutex<T>);

#[cfg(test)]
impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap()
    }
}
