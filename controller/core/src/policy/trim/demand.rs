//! Estimates a container's demand for CPU from its usage.
//!
//! The demand is the mean usage since its level last changed. To find a change, each recent interval is compared with
//! the time before it by a likelihood-ratio test, which takes the work as a Poisson stream of equal batches.

use std::collections::VecDeque;

use super::tuning::TUNING;
use crate::cluster::Surge;
use crate::counters::Sample;

/// Keeps ratios of usage finite, in cores.
const MIN_DEMAND: f64 = 1e-3;

/// A length of time and the CPU used in it, both in seconds.
#[derive(Clone, Copy, Default)]
pub struct UsageInterval {
    pub time: f64,
    pub work: f64,
}

impl From<Sample> for UsageInterval {
    fn from(sample: Sample) -> Self {
        Self { time: sample.span, work: sample.used }
    }
}

impl UsageInterval {
    pub fn rate(self) -> f64 {
        (self.work / self.time).max(MIN_DEMAND)
    }

    pub fn plus(self, more: UsageInterval) -> UsageInterval {
        UsageInterval { time: self.time + more.time, work: self.work + more.work }
    }

    fn since(self, earlier: UsageInterval) -> UsageInterval {
        UsageInterval { time: self.time - earlier.time, work: self.work - earlier.work }
    }
}

pub struct Demand {
    /// Running totals, oldest first. Never empty.
    totals: VecDeque<UsageInterval>,
}

impl Default for Demand {
    fn default() -> Self {
        Self { totals: VecDeque::from([UsageInterval::default()]) }
    }
}

/// The history cut in two, at an index of the totals.
#[derive(Clone, Copy)]
struct Split {
    at: usize,
    before: UsageInterval,
    after: UsageInterval,
}

impl Demand {
    pub fn add(&mut self, interval: UsageInterval, burstiness: f64) {
        let latest = self.latest().plus(interval);
        self.totals.push_back(latest);
        while self.totals.len() > 2 && latest.since(self.totals[0]).time > TUNING.demand_horizon.as_secs_f64() {
            self.totals.pop_front();
        }
        // A short stall, and the backlog that follows it, do not count as changes of level.
        let lasts = |split: &Split| {
            split.after.time
                > TUNING.stall.as_secs_f64() * if split.after.rate() < split.before.rate() { 4.0 } else { 2.0 }
        };
        if let Some(split) = self.change(UsageInterval::default(), burstiness).filter(lasts) {
            self.totals.drain(..split.at);
        }
    }

    /// Forgets all but the last `seconds`.
    pub fn restart(&mut self, seconds: f64) {
        while self.totals.len() > 2 && self.latest().since(self.totals[1]).time >= seconds - 0.05 {
            self.totals.pop_front();
        }
    }

    /// The interval since the last change of level, once there is one.
    pub fn level(&self) -> Option<UsageInterval> {
        (self.totals.len() > 1).then(|| self.latest().since(self.totals[0]))
    }

    /// The demand to provide for. It is the mean plus one standard error. If the later half of the level is
    /// significantly higher than the earlier, the difference is added, since a mean lags behind a rise.
    pub fn expected(&self, burstiness: f64) -> Option<f64> {
        let level = self.level()?;
        let middle = self.totals[self.totals.len() / 2];
        let (early, late) = (middle.since(self.totals[0]), self.latest().since(middle));
        let chance = 1.3 * (late.rate() * burstiness * (early.time.recip() + late.time.recip())).sqrt();
        let trend = if early.time.min(late.time) > 4.0 { (late.rate() - early.rate() - chance).max(0.0) } else { 0.0 };
        Some(level.rate() + (level.rate() * burstiness / level.time).sqrt() + 1.5 * trend)
    }

    /// A rise to nearly `quota` or beyond. Throttling can only hide work, so `pending` counts as evidence.
    pub fn surge(&self, pending: UsageInterval, burstiness: f64, quota: f64) -> Option<Surge> {
        let Split { before, after, .. } = self.change(pending, burstiness)?;
        let factor = after.rate() / before.rate().max(quota / TUNING.probe_factor);
        let is_surge = after.rate() > before.rate() && after.rate() > TUNING.surge_share * quota;
        is_surge.then_some(Surge { seconds: after.time, factor })
    }

    fn latest(&self) -> UsageInterval {
        self.totals[self.totals.len() - 1]
    }

    /// The likeliest change of level, were `pending` added.
    fn change(&self, pending: UsageInterval, burstiness: f64) -> Option<Split> {
        let (first, latest) = (self.totals[0], self.latest().plus(pending));
        let whole = latest.since(first).rate();
        // Pearson's statistic is never below the ratio, and rules most splits out with no logarithm.
        let pearson = |part: UsageInterval| part.time * (part.rate() - whole).powi(2) / whole;
        let log_likelihood =
            |part: UsageInterval| part.time * (part.rate() * (part.rate() / whole).ln() - part.rate() + whole);
        let lags = std::iter::successors(Some(usize::from(pending.time == 0.0)), |lag| Some(lag + 1 + lag / 3));
        lags.map_while(|lag| (self.totals.len() - 1).checked_sub(lag).filter(|&at| at > 0))
            .map(|at| Split { at, before: self.totals[at].since(first), after: latest.since(self.totals[at]) })
            .filter(|split| pearson(split.before) + pearson(split.after) > TUNING.change_threshold * burstiness)
            .map(|split| (split, (log_likelihood(split.before) + log_likelihood(split.after)) / burstiness))
            .filter(|&(_, ratio)| ratio > TUNING.change_threshold)
            .max_by(|one, other| one.1.total_cmp(&other.1))
            .map(|(split, _)| split)
    }
}
