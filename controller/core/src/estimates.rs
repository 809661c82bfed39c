//! What the fast loop of `trim` has estimated of one container, for its slow loop.

use std::time::Duration;

use trimtab_graph::Visit;

use crate::accept_wait::AcceptWaits;
use crate::cluster::Surge;
use crate::throttling::extent;

#[derive(Clone, Copy, Default)]
pub struct Estimates<'a> {
    /// In cores.
    pub demand: f64,
    /// The seconds of CPU in which work arrives at once.
    pub burstiness: f64,
    /// The quota that it would get with no bounds.
    pub need: Option<f64>,
    /// The fixed request that would have done at its busiest. Only where requests are sized.
    pub sufficient: Option<f64>,
    /// The one that the latest sample showed.
    pub surge: Option<Surge>,
    pub accept_waits: Option<&'a AcceptWaits>,
}

/// The seconds that a request waited to enter the stack, which no span shows. Any of the `replicas` may have served it.
///
/// A server that takes many requests at once holds part of the queue inside their spans. They share the CPU, which
/// makes each take about twice its wait in turn, so half of the time beyond the `nominal` one is not counted again.
pub fn accept_wait(replicas: &[Estimates], visit: &Visit, nominal: Duration) -> f64 {
    let queued = replicas.iter().filter_map(|each| each.accept_waits).filter(|_| visit.direct);
    let queued: f64 = queued.map(|waits| waits.wait_at(extent(visit).0) / replicas.len() as f64).sum();
    (queued - visit.local.saturating_sub(nominal).as_secs_f64() / 2.0).max(0.0)
}

/// The seconds that a visit took for its caller. Objectives are steered by this, and shown by it.
pub fn latency(replicas: &[Estimates], visit: &Visit, nominal: Duration) -> f64 {
    accept_wait(replicas, visit, nominal) + visit.response.saturating_add(visit.wait).as_secs_f64()
}
