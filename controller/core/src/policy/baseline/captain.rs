//! Autothrottle's Captain (NSDI 2024), with a fixed target `T` for the ratio `r` of throttled periods.
//!
//! ```text
//! each period:   just after a cut, if r > 3T:  q = 2 · q_before − q, and margin += r − T
//! each second:   margin = max(0, margin + r − T)
//!                if r > 3T:                    q = q · (1 + r − 3T)
//!                else if peak ≤ 0.9 · q:       q = max(q / 2, peak)
//! ```
//!
//! `peak` is the greatest of the last 50 usages, plus `margin` of their standard deviations.

use std::collections::VecDeque;

use super::rule::{Interval, Rule};
use crate::container::Container;
use crate::counters::Sample;
use crate::settings::Baselines;

const HISTORY: usize = 50;
const PERIODS_PER_STEP: f64 = 10.0;

pub struct Captain {
    second: Interval,
    usages: VecDeque<f64>,
    throttled_periods: u64,
    margin: f64,
    quota: Option<f64>,
    before_cut: Option<f64>,
}

impl Default for Captain {
    fn default() -> Self {
        let usages = VecDeque::from([0.0; HISTORY]);
        Self { second: Interval::default(), usages, throttled_periods: 0, margin: 3.0, quota: None, before_cut: None }
    }
}

impl Rule for Captain {
    fn step(&mut self, sample: Sample, container: &Container, settings: &Baselines) -> Option<f64> {
        self.usages.pop_front();
        self.usages.push_back(sample.used / sample.span);
        self.throttled_periods = self.throttled_periods.saturating_add(sample.throttled_periods);
        let target = settings.throttle_target;
        let mut quota = self.quota.unwrap_or(container.bounds.ceiling.0);

        let ratio = self.ratio();
        if let Some(before) = self.before_cut.take_if(|_| ratio > 3.0 * target) {
            quota = 2.0 * before - quota;
            self.margin += ratio - target;
            self.throttled_periods = 0;
        }
        if self.second.add(sample, 1.0).is_some() {
            let ratio = self.ratio();
            self.margin = (self.margin + ratio - target).max(0.0);
            (self.before_cut, self.throttled_periods) = (None, 0);
            let peak = self.peak();
            if ratio > 3.0 * target {
                // The throttling was under the applied quota, which trails the plan while a write is slow.
                quota = quota.max(quota.min(container.applied.0) * (1.0 + ratio - 3.0 * target));
            } else if peak <= 0.9 * quota {
                self.before_cut = Some(quota);
                quota = peak.max(quota / 2.0);
            }
        }
        self.quota = Some(container.bounds.clamp(crate::Cores(quota)).0);
        self.quota
    }
}

impl Captain {
    fn ratio(&self) -> f64 {
        self.throttled_periods as f64 / PERIODS_PER_STEP
    }

    fn peak(&self) -> f64 {
        let mean = self.usages.iter().sum::<f64>() / HISTORY as f64;
        let variance = self.usages.iter().map(|usage| (usage - mean).powi(2)).sum::<f64>() / (HISTORY - 1) as f64;
        self.usages.iter().copied().fold(0.0, f64::max) + self.margin * variance.sqrt()
    }
}
