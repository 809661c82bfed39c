//! K8s-CPU and K8s-CPU-Fast, the baselines of the Autothrottle paper.
//!
//! The quota is the greatest mean usage among the last 20 intervals, divided by the target utilisation.

use std::collections::VecDeque;

use super::rule::{Interval, Rule};
use crate::container::Container;
use crate::counters::Sample;
use crate::settings::Baselines;

const WINDOW: usize = 20;

#[derive(Default)]
pub struct K8s<const INTERVAL_SECONDS: u8> {
    interval: Interval,
    usages: VecDeque<f64>,
}

impl<const INTERVAL_SECONDS: u8> Rule for K8s<INTERVAL_SECONDS> {
    fn step(&mut self, sample: Sample, _: &Container, settings: &Baselines) -> Option<f64> {
        self.usages.push_back(self.interval.add(sample, INTERVAL_SECONDS.into())?);
        if self.usages.len() > WINDOW {
            self.usages.pop_front();
        }
        Some(self.usages.iter().copied().fold(0.0, f64::max) / settings.utilization)
    }
}
