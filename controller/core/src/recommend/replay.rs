//! Runs a window's CPU usage through fixed quotas, and adds the queueing to its requests.

use std::collections::BTreeMap;

use trimtab_graph::Name;

use super::evidence::UsageWindow;
use super::traffic::{Outcome, Request, Traffic};
use super::usage::{TICK, Usage};

/// All work is replayed as this much heavier: the same requests cost more on another day.
pub const MARGIN: f64 = 1.25;
/// A throttled request waits for the next period, which is half of the usual one away on average.
const REFILL: f64 = 0.05;

/// Times are in seconds.
struct Tick {
    /// When the quota ran out, if the tick's work came evenly until its last request ended.
    spent: f64,
    end: f64,
    /// How long the quota needs for the work that is left at the end.
    left: f64,
}

/// The ticks in which the quota ran out.
struct Queue(Vec<Tick>);

impl Queue {
    fn new(usage: &Usage, quota: f64, traffic: &Traffic) -> Self {
        let (mut left, mut before) = (0.0_f64, None);
        let tick = |(end, used): (f64, f64)| {
            let span = end - before.replace(end).unwrap_or(end - TICK);
            left = (left + MARGIN * used - quota * span).max(0.0);
            (left > 0.0).then(|| {
                let (start, busy_until) = (end - span, last_end(traffic, end - span, end));
                let spent = busy_until - (busy_until - start) * (left / (MARGIN * used)).min(1.0);
                Tick { spent, end, left: left / quota }
            })
        };
        Self(usage.ticks().filter_map(tick).collect())
    }

    /// Errs on the long side: if a request is under way when the quota is spent, each call waits for all that is left.
    fn delay(&self, request: &Request, calls: f64) -> f64 {
        let (from, to) = request.interval();
        let met = self.0[self.0.partition_point(|tick| tick.end < from)..].iter().take_while(|tick| tick.spent <= to);
        met.map(|tick| REFILL + calls * tick.left).fold(0.0, f64::max)
    }
}

/// When the last request between `start` and `end` ended. On a quiet stack that one meets the spent quota, however
/// early in the tick it came. A thinned sample cannot tell.
fn last_end(traffic: &Traffic, start: f64, end: f64) -> f64 {
    let whole = if traffic.stride == 1 { traffic.samples.as_slice() } else { &[] };
    let within = whole.iter().map(Request::interval).filter(|&(from, to)| from <= end && to > start);
    within.map(|(_, to)| to.min(end)).reduce(f64::max).unwrap_or(end)
}

/// How the requests do under `quotas`. A service that has none there adds nothing to what was measured.
pub(super) fn outcome(window: &UsageWindow, traffic: &Traffic, quotas: &BTreeMap<&Name, f64>) -> Outcome {
    let replicas = |(service, &calls): (&Name, &f64)| {
        let (quota, own) = (quotas.get(service)?, window.usage.iter().filter(|usage| &usage.service == service));
        Some((calls, own.map(|usage| Queue::new(usage, *quota, traffic)).collect::<Vec<_>>()))
    };
    let services: Vec<_> = traffic.path.iter().filter_map(replicas).collect();
    traffic.outcome(|request| {
        let worst = |(calls, queues): &(f64, Vec<Queue>)| {
            queues.iter().map(|queue| queue.delay(request, *calls)).fold(0.0, f64::max)
        };
        services.iter().map(worst).sum()
    })
}
