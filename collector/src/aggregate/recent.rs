//! The last minute or two of traffic, or the last few hundred traces if they took longer.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::eviction::Renumbering;
use super::sums::Sums;

const HORIZON: Duration = Duration::from_secs(75);
const SLICE: Duration = Duration::from_secs(15);
/// Older traces stay until this many newer ones can take their place.
const MIN_TRACES: u64 = 200;
/// A slice stays open until it has this many, so thin traffic makes few slices.
const SLICE_TRACES: u64 = 25;

#[derive(Default)]
pub(super) struct Recent {
    /// Oldest first, each with the time of its last trace.
    closed: VecDeque<(Duration, Arc<Sums>)>,
    open: Sums,
    opened: Duration,
    last: Duration,
}

impl Recent {
    /// The sums for a trace that settles now.
    pub fn at(&mut self, now: Duration) -> &mut Sums {
        if now.saturating_sub(self.opened) >= SLICE && self.open.traces >= SLICE_TRACES {
            self.closed.push_back((self.last, Arc::new(std::mem::take(&mut self.open))));
            self.opened = now;
        }
        self.last = now;
        while let Some((last, _)) = self.closed.front()
            && now.saturating_sub(*last) > HORIZON
            && self.open.traces + self.closed.iter().skip(1).map(|(_, slice)| slice.traces).sum::<u64>() >= MIN_TRACES
        {
            self.closed.pop_front();
        }
        &mut self.open
    }

    /// Evicted names are forgotten: under `(other)` they would pass for traffic that goes on.
    pub fn renumber(&mut self, renumbering: &Renumbering) {
        self.open = self.open.renumbered(renumbering, false);
        for (_, slice) in &mut self.closed {
            *slice = Arc::new(slice.renumbered(renumbering, false));
        }
    }

    /// A copy of the open slice, and the closed ones.
    pub fn slices(&self) -> (Sums, Vec<Arc<Sums>>) {
        (self.open.clone(), self.closed.iter().map(|(_, slice)| Arc::clone(slice)).collect())
    }
}
