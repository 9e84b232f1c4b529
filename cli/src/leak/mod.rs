//! Whether a secret shows in the simulated caches.
