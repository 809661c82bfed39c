//! The memory that all requests under way share: their bodies, what those inflate to, and their decoded spans.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::refusal::Refusal;

pub(super) struct Pool {
    free: Arc<AtomicUsize>,
    size: usize,
}

impl Pool {
    pub fn new(bytes: usize) -> Self {
        Self { free: Arc::new(AtomicUsize::new(bytes)), size: bytes }
    }

    pub fn is_crowded(&self) -> bool {
        self.free.load(Ordering::Relaxed) < self.size / 2
    }

    pub fn take(&self, bytes: usize) -> Result<Held, Refusal> {
        let mut held = Held { free: Arc::clone(&self.free), bytes: 0 };
        held.grow(bytes).map(|()| held)
    }
}

/// A share of the pool, until it is dropped.
pub(super) struct Held {
    free: Arc<AtomicUsize>,
    bytes: usize,
}

impl Held {
    /// It never waits, since requests that each hold a part would wait for one another.
    pub fn grow(&mut self, bytes: usize) -> Result<(), Refusal> {
        let taken = self.free.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(bytes));
        taken.map(|_| self.bytes += bytes).map_err(|_| Refusal::Unavailable)
    }

    pub fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes);
        self.free.fetch_add(freed, Ordering::Relaxed);
        self.bytes -= freed;
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
