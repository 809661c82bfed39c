//! The CPU that other containers of the host use. They are only read, and only while someone asks.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;
use trimtab_core::Cores;
use trimtab_graph::Name;

/// Usage is a mean over this long, and each round lists the engine's containers once.
pub(crate) const ROUND: Duration = Duration::from_secs(4);

/// A running container that is not managed.
#[derive(Clone, Debug, PartialEq)]
pub struct Neighbour {
    pub name: Name,
    pub usage: Cores,
}

#[derive(Default)]
pub(crate) struct Neighbours {
    wanted: Notify,
    latest: Mutex<Option<(Instant, Vec<Neighbour>)>>,
}

impl Neighbours {
    /// What the last round found, unless that is old. It asks for another.
    pub fn get(&self) -> Option<Vec<Neighbour>> {
        self.wanted.notify_one();
        self.latest().clone().filter(|(at, _)| at.elapsed() < 3 * ROUND).map(|(_, neighbours)| neighbours)
    }

    pub async fn until_wanted(&self) {
        self.wanted.notified().await;
    }

    pub fn set(&self, found: Vec<Neighbour>) {
        *self.latest() = Some((Instant::now(), found));
    }

    fn latest(&self) -> MutexGuard<'_, Option<(Instant, Vec<Neighbour>)>> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
