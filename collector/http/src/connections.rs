//! The open connections of one port.
//!
//! A full port closes an old connection for each new one. If it refused new ones, stalled clients could block it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::task::{AbortHandle, Id, JoinSet};
use tokio::time::Instant;

/// The connection with the lowest is closed first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Priority {
    has_succeeded: bool,
    last_request: Instant,
}

#[derive(Clone)]
pub(crate) struct Activity(Arc<Mutex<Priority>>);

impl Activity {
    pub fn begin(&self) {
        self.priority().last_request = Instant::now();
    }

    pub fn succeed(&self) {
        self.priority().has_succeeded = true;
    }

    /// Ends once no request has begun for this long.
    pub async fn until_idle(&self, length: Duration) {
        let end = || self.priority().last_request + length;
        while end() > Instant::now() {
            tokio::time::sleep_until(end()).await;
        }
    }

    fn priority(&self) -> MutexGuard<'_, Priority> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(crate) struct Connections {
    tasks: JoinSet<()>,
    open: HashMap<Id, (AbortHandle, Activity)>,
}

impl Connections {
    pub fn spawn<F: Future<Output = ()> + Send + 'static>(&mut self, serve: impl FnOnce(Activity) -> F) {
        let activity = Activity(Arc::new(Mutex::new(Priority { has_succeeded: false, last_request: Instant::now() })));
        let task = self.tasks.spawn(serve(activity.clone()));
        self.open.insert(task.id(), (task, activity));
    }

    /// Waits until there are fewer than `max`, and says whether one had to be closed for that.
    pub async fn make_room(&mut self, max: usize) -> bool {
        let is_full = self.open.len() >= max;
        if is_full && let Some((task, _)) = self.open.values().min_by_key(|(_, activity)| *activity.priority()) {
            task.abort();
            self.next_closed().await;
        }
        is_full
    }

    /// Waits for a connection to end. `None` if none is open.
    pub async fn next_closed(&mut self) -> Option<()> {
        let ended = self.tasks.join_next_with_id().await?;
        self.open.remove(&ended.map_or_else(|aborted| aborted.id(), |(id, ())| id));
        Some(())
    }
}
