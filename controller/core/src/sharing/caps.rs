//! The cap on one container that has to make way. It falls at once, and rises when that is worth a write.

use std::time::Duration;

use trimtab_graph::Name;

use super::tuning::TUNING;
use super::usage::Usage;
use crate::container::Container;
use crate::policy::Decision;
use crate::{Cores, Reason};

/// A smaller move than this, in cores, is worth no write.
const MIN_MOVE: f64 = 0.04;

pub struct Wanted {
    pub cores: Cores,
    /// The service whose objective asks for it.
    pub objective: Name,
}

#[derive(Default)]
pub struct Cap {
    in_force: Option<(Cores, Name)>,
    too_low_since: Option<Duration>,
}

impl Cap {
    fn cores(&self) -> Option<Cores> {
        self.in_force.as_ref().map(|(cores, _)| *cores)
    }

    /// In cores. Usage cannot show what a container that is held back would take.
    pub fn demand(&self, container: &Container, usage: Usage) -> f64 {
        let is_held_back = self.in_force.is_some() && container.is_throttled();
        if is_held_back { container.bounds.ceiling.0 } else { usage.cores }
    }

    pub fn step(
        &mut self,
        now: Duration,
        container: &Container,
        usage: Usage,
        wanted: Option<Wanted>,
    ) -> Option<Decision> {
        let wanted = wanted.filter(|it| it.cores < container.bounds.ceiling);
        let wanted = wanted.map(|it| (container.bounds.clamp(it.cores.round_up()), it.objective));
        let held = self.cores().map_or(usage.cores, |cores| cores.0);
        let dead_band = (TUNING.dead_band * held).max(MIN_MOVE);
        let change = wanted.as_ref().map_or(f64::INFINITY, |(cores, _)| cores.0 - held);

        let is_too_low = self.in_force.is_some() && change > dead_band;
        self.too_low_since = is_too_low.then(|| self.too_low_since.unwrap_or(now));
        if change < -dead_band || self.too_low_since.take_if(|since| *since + TUNING.raise_delay <= now).is_some() {
            self.in_force = wanted;
        }
        let (quota, objective) = self.in_force.clone()?;
        let reason =
            if container.spec.best_effort { Reason::Yielding { objective } } else { Reason::Runaway { objective } };
        Some(Decision { quota: container.bounds.clamp(quota), reason })
    }
}

/// The one cap under which these demands take `total`: what a small one leaves goes to the rest.
pub fn fair_level(demands: &[f64], total: f64) -> f64 {
    let mut demands = demands.to_vec();
    demands.sort_by(|one, other| other.total_cmp(one));
    let mut left = total;
    while let [_, .., smallest] = demands[..]
        && smallest * (demands.len() as f64) < left
    {
        left -= smallest;
        demands.pop();
    }
    left / demands.len().max(1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_small_demand_leaves_goes_to_the_rest() {
        assert_eq!(fair_level(&[2.0, 2.0], 1.0), 0.5);
        assert_eq!(fair_level(&[0.0, 2.0, 0.25, 2.0], 1.25), 0.5);
        assert_eq!(fair_level(&[0.25], 1.0), 1.0);
    }
}
