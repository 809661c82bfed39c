//! What the control loop posts for the API to read, so that no request ever holds the loop up.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use trimtab_law::budget::{Budgets, Model};
use trimtab_law::{Learnt, Settings};

use super::services::Services;

/// The graph that is steered by, and its split.
#[derive(Default)]
pub struct Split {
    pub model: Model,
    pub budgets: Budgets,
    pub settings: Settings,
}

#[derive(Default)]
pub struct Board {
    pub split: Latest<Split>,
    pub services: Latest<Services>,
    /// Nothing under a policy that learns nothing.
    pub learnt: Latest<Option<Learnt>>,
    /// Why the sidecar is stopping, once it is.
    pub stopping: OnceLock<String>,
    /// Settings that the loop has yet to take up.
    reloaded: Mutex<Option<Settings>>,
    ticks: AtomicU64,
}

impl Board {
    pub fn count_tick(&self) {
        self.ticks.fetch_add(1, Ordering::Relaxed);
    }

    pub fn ticks(&self) -> u64 {
        self.ticks.load(Ordering::Relaxed)
    }

    pub fn reloaded(&self) -> MutexGuard<'_, Option<Settings>> {
        self.reloaded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub struct Latest<T>(Mutex<Arc<T>>);

impl<T> Latest<T> {
    pub fn post(&self, value: T) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(value);
    }

    pub fn read(&self) -> Arc<T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
