//! What the baselines have in common.

use crate::container::Container;
use crate::counters::Sample;
use crate::settings::Baselines;

/// One container's state under a baseline.
pub trait Rule: Default + Send {
    /// Takes a sample, and returns the quota to move to if it is time to move.
    fn step(&mut self, sample: Sample, container: &Container, settings: &Baselines) -> Option<f64>;
}

/// Sums samples into the mean usage of longer intervals.
#[derive(Default)]
pub struct Interval {
    span: f64,
    used: f64,
}

impl Interval {
    /// Readings come a little early or late.
    const JITTER: f64 = 0.04;

    pub fn add(&mut self, sample: Sample, seconds: f64) -> Option<f64> {
        (self.span, self.used) = (self.span + sample.span, self.used + sample.used);
        (self.span + Self::JITTER >= seconds).then(|| std::mem::take(self)).map(|full| full.used / full.span)
    }
}
