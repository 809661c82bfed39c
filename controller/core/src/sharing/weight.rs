//! A container's weight, from the slack of the most urgent objective that waits for it.
//!
//! ```text
//! weight = base_weight · base_slack / slack
//! ```
//!
//! It is rounded down to a power of two. The scale is absolute, so the nodes of a swarm agree without talking.

use std::time::Duration;

use super::tuning::TUNING;
use crate::Weight;
use crate::urgency::{Attainment, Urgency};

#[derive(Default)]
pub struct WeightLoop {
    weight: Option<Weight>,
    /// When the weight was last no more than twice what was wanted.
    right_at: Duration,
}

impl WeightLoop {
    /// Nothing if it is to keep its own.
    pub fn step(&mut self, now: Duration, urgency: &Urgency) -> Option<Weight> {
        let slack = urgency.objectives.iter().map(Attainment::slack).min();
        let wanted = slack.filter(|_| !urgency.keeps_own_weight).map(weight_for);
        // The first request after a quiet night needs the weight as much as any.
        let is_unknown = slack.is_none() && !urgency.is_in_graph;
        if is_unknown || wanted.map(|Weight(shares)| Weight(2 * shares)) >= self.weight {
            (self.weight, self.right_at) = (self.weight.max(wanted), now);
        } else if now >= self.right_at + TUNING.hold {
            (self.weight, self.right_at) = (wanted, now);
        }
        self.weight
    }
}

fn weight_for(slack: Duration) -> Weight {
    let doublings = TUNING.base_slack.div_duration_f64(slack).log2().floor().max(0.0);
    Weight((f64::from(TUNING.base_weight.0) * doublings.exp2()).min(Weight::MAX.0.into()) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_weight_doubles_as_the_slack_halves() {
        let weights = [60_000, 1000, 500, 100, 50, 10, 0].map(|slack| weight_for(Duration::from_millis(slack)).0);
        assert_eq!(weights, [4096, 4096, 8192, 32_768, 65_536, 262_144, 262_144]);
    }
}
