//! The open connections of one port.
//!
//! A full port closes one for each that comes. Were newcomers refused, clients that never finish could hold it for good.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::task::{AbortHandle, Id, JoinSet};
use tokio::time::Instant;

/// The least is the first to be closed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Standing {
    has_succeeded: bool,
    last_request: Instant,
}

#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<Standing>>);

impl Activity {
    pub fn begin(&self) {
        self.standing().last_request = Instant::now();
    }

    pub fn succeed(&self) {
        self.standing().has_succeeded = true;
    }

    /// Ends once no request has begun for this long.
    pub async fn lull(&self, length: Duration) {
        let end = || self.standing().last_request + length;
        while end() > Instant::now() {
            tokio::time::sleep_until(end()).await;
        }
    }

    fn standing(&self) -> MutexGuard<'_, Standing> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
pub(super) struct Guests {
    tasks: JoinSet<()>,
    open: HashMap<Id, (AbortHandle, Activity)>,
}

impl Guests {
    pub fn admit<F: Future<Output = ()> + Send + 'static>(&mut self, converse: impl FnOnce(Activity) -> F) {
        let activity = Activity(Arc::new(Mutex::new(Standing { has_succeeded: false, last_request: Instant::now() })));
        let task = self.tasks.spawn(converse(activity.clone()));
        self.open.insert(task.id(), (task, activity));
    }

    /// Waits until there are fewer than `most`, and says whether one had to be closed for that.
    pub async fn make_room(&mut self, most: usize) -> bool {
        let is_full = self.open.len() >= most;
        if is_full && let Some((task, _)) = self.open.values().min_by_key(|(_, activity)| *activity.standing()) {
            task.abort();
            self.next_departure().await;
        }
        is_full
    }

    /// Nothing if none is open.
    pub async fn next_departure(&mut self) -> Option<()> {
        let ended = self.tasks.join_next_with_id().await?;
        self.open.remove(&ended.map_or_else(|aborted| aborted.id(), |(id, ())| id));
        Some(())
    }
}
