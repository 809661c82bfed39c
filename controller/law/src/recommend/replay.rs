//! Runs an episode's CPU usage through fixed quotas, and adds the queueing to its requests.

use std::collections::BTreeMap;
use std::time::Duration;

use trimtab_graph::Name;

use super::evidence::{Episode, Request, Traffic, Usage};

/// All work is replayed as this much heavier: the same requests cost more on another day.
pub const MARGIN: f64 = 1.25;
/// A throttled request waits for the next period, which is half of the usual one away on average.
const REFILL: f64 = 0.05;

/// Times are in seconds.
struct Tick {
    /// When the quota ran out, if the tick's work came evenly.
    spent: f64,
    end: f64,
    /// How long the quota needs for the work that is left at the end.
    left: f64,
}

/// The ticks in which the quota ran out.
struct Queue(Vec<Tick>);

impl Queue {
    fn new(usage: &Usage, quota: f64) -> Self {
        let (mut left, mut before) = (0.0_f64, None);
        let tick = |(end, used): (f64, f64)| {
            let span = end - before.replace(end).unwrap_or(end - 2.0 * REFILL);
            left = (left + MARGIN * used - quota * span).max(0.0);
            (left > 0.0).then(|| Tick {
                spent: end - span * (left / (MARGIN * used)).min(1.0),
                end,
                left: left / quota,
            })
        };
        Self(usage.ticks().filter_map(tick).collect())
    }

    /// Errs on the long side: if a request is under way when the quota is spent, each call waits for all that is left.
    fn delay(&self, request: &Request, calls: f64) -> f64 {
        let (from, to) = (f64::from(request.started), f64::from(request.started + request.response));
        let met = self.0[self.0.partition_point(|tick| tick.end < from)..].iter().take_while(|tick| tick.spent <= to);
        met.map(|tick| REFILL + calls * tick.left).fold(0.0, f64::max)
    }
}

/// The objective's statistic under `quotas`. A service that has none there adds nothing to what was measured.
pub(super) fn statistic(episode: &Episode, traffic: &Traffic, quotas: &BTreeMap<&Name, f64>) -> Duration {
    let replicas = |(service, &calls): (&Name, &f64)| {
        let (quota, own) = (quotas.get(service)?, episode.usage.values().filter(|usage| &usage.service == service));
        Some((calls, own.map(|usage| Queue::new(usage, *quota)).collect::<Vec<_>>()))
    };
    let services: Vec<_> = traffic.path.iter().filter_map(replicas).collect();
    traffic.statistic(|request| {
        let worst = |(calls, queues): &(f64, Vec<Queue>)| {
            queues.iter().map(|queue| queue.delay(request, *calls)).fold(0.0, f64::max)
        };
        services.iter().map(worst).sum()
    })
}
