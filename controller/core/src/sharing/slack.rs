//! How much room an objective has.

use std::time::Duration;

use super::tuning::TUNING;
use crate::urgency::Attainment;

impl Attainment {
    /// The latency over the limit.
    pub(crate) fn ratio(&self) -> Option<f64> {
        Some(self.latest?.latency.div_duration_f64(self.key.limit))
    }

    pub(crate) fn is_tight(&self) -> bool {
        self.ratio().is_some_and(|ratio| ratio > TUNING.tight)
    }

    /// It has a floor, or an overloaded path with a loose objective would outrank a tight one, and both would miss.
    pub(crate) fn slack(&self) -> Duration {
        let limit = self.key.limit;
        let slack = limit.saturating_sub(self.latest.map_or(limit / 2, |latest| latest.latency));
        slack.max(limit.mul_f64(TUNING.min_slack))
    }
}
