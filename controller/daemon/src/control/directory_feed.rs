//! Tells the collector where the containers are, so that it can tie calls to those that send no spans.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use trimtab_collector::{Directory, Listing};
use trimtab_graph::Name;

use super::worker::Worker;
use crate::traces::TraceSource;

/// A container stays listed for this long after it stops, since the traces of its last calls have yet to settle.
const RETENTION: Duration = Duration::from_secs(60);

/// Takes the containers in whatever form a role has them. A worker does the rest.
pub struct DirectoryFeed<Containers>(Worker<(Duration, Containers), ()>);

impl<Containers: Send + 'static> DirectoryFeed<Containers> {
    pub fn new(traces: Arc<dyn TraceSource>, list: fn(Containers) -> Vec<Listing>) -> io::Result<Self> {
        let mut listings = Listings::default();
        let update = move |(now, containers)| {
            if listings.update(now, list(containers)) {
                traces.set_directory(Directory::new(listings.0.values().map(|(listing, _)| listing)));
            }
        };
        Worker::spawn("directory", update).map(Self)
    }

    /// Does nothing while the worker is busy, so call it every second.
    pub fn submit(&mut self, now: Duration, containers: Containers) {
        self.0.take();
        self.0.submit((now, containers));
    }
}

/// By id, each with the time at which it was last seen running.
#[derive(Default)]
struct Listings(BTreeMap<Name, (Listing, Duration)>);

impl Listings {
    /// Says whether anything has changed.
    fn update(&mut self, now: Duration, running: Vec<Listing>) -> bool {
        let mut before = std::mem::take(&mut self.0);
        let mut has_changed = false;
        for listing in running {
            has_changed |= before.remove(&listing.id).is_none_or(|(known, _)| known != listing);
            self.0.insert(listing.id.clone(), (listing, now));
        }
        for (id, (listing, seen)) in before {
            let is_kept = now < seen + RETENTION;
            has_changed |= !listing.has_stopped || !is_kept;
            self.0.extend(is_kept.then_some((id, (Listing { has_stopped: true, ..listing }, seen))));
        }
        has_changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stopped_container_stays_for_a_minute_and_only_changes_are_passed_on() {
        let mut listings = Listings::default();
        let mut update = |seconds, is_running: bool| {
            let running = is_running.then(Listing::default).into_iter().collect();
            let has_changed = listings.update(Duration::from_secs(seconds), running);
            (has_changed, listings.0.values().next().map(|(listing, _)| listing.has_stopped))
        };
        assert_eq!([update(0, true), update(1, true)], [(true, Some(false)), (false, Some(false))]);
        assert_eq!([update(2, false), update(60, false)], [(true, Some(true)), (false, Some(true))]);
        assert_eq!([update(61, false), update(62, false)], [(true, None), (false, None)]);
    }
}
