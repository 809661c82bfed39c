//! Weighted times in buckets, so that a statistic can rest on every request in bounded memory.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::units::seconds;

/// Buckets are 2% wide.
const BUCKETS_PER_E: f64 = 50.0;

/// For each bucket, the sum of the weights and the weighted sum of the seconds.
#[derive(Default)]
pub(crate) struct Histogram(BTreeMap<u16, (f64, f64)>);

impl Histogram {
    pub fn add(&mut self, seconds: f64, weight: f64) {
        let (weights, sum) = self.0.entry((BUCKETS_PER_E * (seconds * 1e6).ln()) as u16).or_default();
        (*weights, *sum) = (*weights + weight, *sum + weight * seconds);
    }

    /// The mean and the weight of each bucket.
    pub fn samples(&self) -> impl Iterator<Item = (Duration, f64)> {
        self.0.values().map(|&(weight, sum)| (seconds(sum / weight), weight))
    }
}
