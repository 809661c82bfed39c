//! The memory that all requests under way share: their bodies, what those inflate to, and their decoded spans.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::refusal::Refusal;

pub(super) struct MemoryPool {
    free: Arc<AtomicUsize>,
    size: usize,
}

impl MemoryPool {
    pub fn new(bytes: usize) -> Self {
        Self { free: Arc::new(AtomicUsize::new(bytes)), size: bytes }
    }

    pub fn is_half_used(&self) -> bool {
        self.free.load(Ordering::Relaxed) < self.size / 2
    }

    pub fn take(&self, bytes: usize) -> Result<Reservation, Refusal> {
        let mut reservation = Reservation { free: Arc::clone(&self.free), bytes: 0 };
        reservation.grow(bytes).map(|()| reservation)
    }
}

/// A share of the pool, until it is dropped.
pub(super) struct Reservation {
    free: Arc<AtomicUsize>,
    bytes: usize,
}

impl Reservation {
    /// It never waits, since requests that each hold a part would deadlock.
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

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
