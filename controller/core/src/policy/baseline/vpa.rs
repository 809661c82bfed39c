//! The CPU request that Kubernetes' Vertical Pod Autoscaler recommends, used as a quota.
//!
//! Usage samples enter a decaying histogram. The target is a percentile plus a margin. It is applied when the quota
//! leaves bounds that narrow as history grows, or after 720 samples if it differs by a tenth. VPA takes a sample a
//! minute; all its times are counted in samples here, so `baselines.vpa_interval` shrinks them together.

use super::rule::{Interval, Rule};
use crate::container::Container;
use crate::counters::Sample;
use crate::settings::Baselines;

const SAMPLES_PER_DAY: f64 = 1440.0;
const FIRST_BUCKET: f64 = 0.01;
const BUCKET_GROWTH: f64 = 1.05;
/// Enough for 1,000 cores.
const BUCKETS: usize = 176;
const MIN_TARGET: f64 = 0.025;

#[derive(Default)]
pub struct Vpa {
    interval: Interval,
    weights: Vec<f64>,
    samples: f64,
    /// The quota, and the number of samples when it was applied.
    applied: Option<(f64, f64)>,
}

impl Rule for Vpa {
    fn step(&mut self, sample: Sample, _: &Container, settings: &Baselines) -> Option<f64> {
        let usage = self.interval.add(sample, settings.vpa_interval.0.as_secs_f64())?;
        let bucket = (usage * (BUCKET_GROWTH - 1.0) / FIRST_BUCKET + 1.0).log(BUCKET_GROWTH) as usize;
        let decay = 0.5_f64.powf(SAMPLES_PER_DAY.recip());
        self.weights.resize(BUCKETS, 0.0);
        self.weights.iter_mut().for_each(|weight| *weight *= decay);
        self.weights[bucket.min(BUCKETS - 1)] += 1.0;
        self.samples += 1.0;

        let days = self.samples / SAMPLES_PER_DAY;
        let estimate = |percent: f64, confidence: f64| {
            (self.percentile(percent) * (1.0 + settings.vpa_margin) * confidence).max(MIN_TARGET)
        };
        let target = estimate(settings.vpa_percentile, 1.0);
        let bounds = estimate(50.0, (1.0 + 0.001 / days).powi(-2))..=estimate(95.0, 1.0 + days.recip());
        let is_due = self.applied.is_none_or(|(quota, at)| {
            !bounds.contains(&quota)
                || (self.samples - at >= SAMPLES_PER_DAY / 2.0 && (target / quota - 1.0).abs() >= 0.1)
        });
        is_due.then(|| self.applied.insert((target, self.samples)).0)
    }
}

impl Vpa {
    /// The upper edge of the bucket that holds it.
    fn percentile(&self, percent: f64) -> f64 {
        let mut left = self.weights.iter().sum::<f64>() * percent / 100.0;
        let bucket = self.weights.iter().position(|weight| {
            left -= weight;
            left <= 1e-9
        });
        FIRST_BUCKET * (BUCKET_GROWTH.powi(bucket.unwrap_or(BUCKETS) as i32 + 1) - 1.0) / (BUCKET_GROWTH - 1.0)
    }
}
