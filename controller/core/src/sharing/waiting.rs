//! Whether waiting for cores can be why an objective is missed. Caps and explanations both go by it.

use std::time::Duration;

use super::tuning::TUNING;

/// How the containers on an objective's path wait for cores.
#[derive(Clone, Copy, Default)]
pub struct PathWaiting {
    /// One of them waits so much that it has a queue.
    pub(super) is_heavy: bool,
    /// For one visit to each.
    seconds: f64,
}

impl PathWaiting {
    /// Takes each container's share of the time spent waiting, and its visits a second.
    pub fn of(path: impl Iterator<Item = (f64, Option<f64>)>) -> Self {
        path.fold(Self::default(), |sum, (share, visit_rate)| Self {
            is_heavy: sum.is_heavy || share > TUNING.heavy_waiting,
            seconds: sum.seconds + visit_rate.filter(|&rate| rate > 0.0).map_or(0.0, |rate| share / rate),
        })
    }

    /// Whether it can be why the latency is this much over its limit.
    pub fn can_explain(self, excess: Duration) -> bool {
        self.is_heavy || excess.as_secs_f64() <= TUNING.slow_request_waits * self.seconds
    }
}
