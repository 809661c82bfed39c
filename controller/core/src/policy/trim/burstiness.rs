//! Estimates how much CPU work arrives at once, from how usage varies between neighbouring seconds.
//!
//! A Poisson stream's rate over `t` seconds has the variance `m · c / t`. This `c` is the CPU of one request where
//! requests are alike and independent, and rightly more where they differ or come in groups.

use std::collections::VecDeque;

use super::demand::UsageInterval;
use super::tuning::TUNING;

/// Usage is compared in blocks of at least this many seconds.
const BLOCK: f64 = 0.95;
const MIN_ESTIMATES: usize = 10;
const MAX_ESTIMATES: usize = 180;
/// Keeps the queue model finite, in seconds.
const MIN_SIZE: f64 = 2e-4;
/// The mean of the lower nine tenths of a squared normal variable.
const TRIMMED_MEAN: f64 = 0.623;

#[derive(Default)]
pub struct Burstiness {
    block: UsageInterval,
    previous: Option<UsageInterval>,
    estimates: VecDeque<f64>,
    size: Option<f64>,
}

impl Burstiness {
    pub fn add(&mut self, interval: UsageInterval) {
        self.block = self.block.plus(interval);
        if self.block.time < BLOCK {
            return;
        }
        let block = std::mem::take(&mut self.block);
        let Some(previous) = self.previous.replace(block) else { return };
        let difference = block.rate() - previous.rate();
        let spread = previous.plus(block).rate() * (block.time.recip() + previous.time.recip());
        self.estimates.push_back(difference * difference / spread);
        self.estimates.drain(..self.estimates.len().saturating_sub(MAX_ESTIMATES));
        if self.estimates.len() >= MIN_ESTIMATES {
            self.size = Some(trimmed_mean(&mut Vec::from(self.estimates.clone())));
        }
    }

    /// In seconds of CPU. It is at least the CPU of one visit, and counts for more only beyond its own error.
    pub fn size(&self, cpu_per_visit: Option<f64>) -> f64 {
        let size = self.size.unwrap_or(TUNING.initial_burstiness.as_secs_f64());
        let uncertainty = 1.0 + 4.0 / (self.estimates.len().max(1) as f64).sqrt();
        cpu_per_visit.map_or(size, |cpu| cpu.max(size / uncertainty)).max(MIN_SIZE)
    }
}

/// The largest tenth is dropped, since changes of level are among them.
fn trimmed_mean(estimates: &mut [f64]) -> f64 {
    let kept = estimates.len() * 9 / 10;
    let (lower, ..) = estimates.select_nth_unstable_by(kept, f64::total_cmp);
    lower.iter().sum::<f64>() / kept as f64 / TRIMMED_MEAN
}
