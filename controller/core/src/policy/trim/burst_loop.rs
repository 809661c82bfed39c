//! Decides what one container keeps in hand for its next burst, which is over before any loop could react.

use std::time::Duration;

use super::burst_detector::BurstDetector;
use super::burst_history::BurstHistory;
use super::demand::UsageInterval;
use super::recent_mean::RecentMean;
use super::tuning::TUNING;
use crate::allowance::{Allowance, BurstAllowance};
use crate::container::Container;
use crate::stack::Stack;

#[derive(Clone, Copy)]
pub enum Cover {
    /// It is quiet, and too few requests have shown what it needs.
    Unknown,
    /// Its bursts are small beside its steady usage.
    None,
    /// A burst of so many seconds of CPU needs this quota.
    Burst { work: f64, quota: f64 },
}

#[derive(Default)]
pub struct BurstLoop {
    detector: BurstDetector,
    /// In cores.
    pub usage: RecentMean,
    /// The shares of the seconds in which it was not idle, and in which it had visits.
    active: RecentMean,
    visited: RecentMean,
    was_steady: bool,
    second: UsageInterval,
    traced_seconds: u64,
    last_burst: Option<Duration>,
}

impl BurstLoop {
    /// Adds what the container's last sample showed to the history of its service.
    pub fn record(&mut self, stack: &Stack, container: &Container, allowance: Allowance, history: &mut BurstHistory) {
        let Some(sample) = container.sample else { return };
        self.usage.add(sample.used / sample.span, sample.span);
        self.second = self.second.plus(sample.into());
        if self.second.time >= 1.0 {
            let second = std::mem::take(&mut self.second);
            self.active.add(f64::from(second.rate() > TUNING.idle.0), second.time);
        }

        let BurstAllowance { tail, traced_seconds, .. } = allowance.bursts;
        let new_seconds = traced_seconds.saturating_sub(std::mem::replace(&mut self.traced_seconds, traced_seconds));
        if traced_seconds > 0 {
            // No more come at once than a window has, except when an agent first hears the coordinator's total.
            self.visited.add((new_seconds as f64).min(TUNING.window.as_secs_f64()) / sample.span, sample.span);
        }
        let is_steady = self.visited.is_mostly_true();
        if new_seconds > 0 && !(is_steady && self.active.is_mostly_true()) {
            history.count_evidence(stack.now);
        }
        self.was_steady |= is_steady && traced_seconds >= TUNING.min_evidence.into();

        // Among steady traffic, chance makes small bursts, and a large one slows just one window of many.
        let burst = self.detector.add(sample, tail, allowance.cpu_per_visit.filter(|_| is_steady));
        // Start-up work is no guide to later bursts.
        if let Some(burst) = burst.filter(|_| !stack.in_grace(container)) {
            let repeats = self.last_burst.replace(stack.now).is_some_and(|at| stack.now < at + TUNING.burst_repeat);
            if repeats || !is_steady {
                history.add(burst);
            }
        }
    }

    pub fn cover(&self, container: &Container, allowance: BurstAllowance, history: &BurstHistory) -> Cover {
        // Between rare requests, usage is background work, which says nothing of them.
        let has_rare_visits = self.traced_seconds > 0 && !self.was_steady && !self.visited.is_mostly_true();
        if (has_rare_visits || !self.active.is_mostly_true()) && !history.is_known() {
            return Cover::Unknown;
        }
        let cover = history.cover(self.usage.value, container.spec.period.as_secs_f64(), allowance);
        cover.map_or(Cover::None, |(burst, quota)| Cover::Burst { work: burst.work, quota })
    }
}
