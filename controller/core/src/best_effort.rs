//! Batch containers, which share the cores that the others' quotas leave. They give them back in the same plan.

use std::time::Duration;

use crate::container::Container;
use crate::policy::Decision;
use crate::{Cores, Reason};

/// A cut goes this much deeper than it has to, in cores, so that the others can creep up without another write.
const MARGIN: f64 = 0.03;
/// A quota rises once it has been this far under its share for this long.
const MIN_SHORTFALL: f64 = 0.1;
const RAISE_DELAY: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct BestEffort {
    pub containers: Vec<Container>,
    short_since: Option<Duration>,
}

impl BestEffort {
    /// One decision for each container, given the sum of the other containers' quotas.
    pub fn decide(&mut self, now: Duration, taken: Cores) -> Vec<Decision> {
        let shares = self.shares(taken);
        let pairs = || self.containers.iter().zip(&shares);
        let is_short = |(container, share): (&Container, &f64)| {
            container.bounds.clamp(Cores(share - MARGIN)).0 > container.quota.0 * (1.0 + MIN_SHORTFALL)
                || (share - MARGIN >= container.bounds.ceiling.0 && container.quota < container.bounds.ceiling)
        };
        self.short_since = pairs().any(is_short).then(|| self.short_since.unwrap_or(now));
        let raises = self.short_since.take_if(|since| *since + RAISE_DELAY <= now).is_some();
        let decide = |(container, &share): (&Container, &f64)| {
            let moves = raises || container.quota.0 > share;
            let quota = if moves { Cores(share - MARGIN).round_up() } else { container.quota };
            Decision { quota: container.bounds.clamp(quota), reason: Reason::BestEffort }
        };
        pairs().map(decide).collect()
    }

    /// Equal shares, except that what one container's ceiling refuses goes to the rest.
    fn shares(&self, taken: Cores) -> Vec<f64> {
        let ceiling = |at: usize| self.containers[at].bounds.ceiling.0;
        let mut order: Vec<usize> = (0..self.containers.len()).collect();
        order.sort_by(|&one, &other| ceiling(other).total_cmp(&ceiling(one)));
        let mut spare = self.containers.first().map_or(0.0, |container| container.spec.capacity.0 - taken.0);
        let mut shares = vec![0.0; order.len()];
        while let Some(at) = order.pop() {
            shares[at] = spare / (order.len() + 1) as f64;
            spare -= self.containers[at].bounds.clamp(Cores(shares[at])).0;
        }
        shares
    }
}
