//! A write costs CPU, so a quota moves only when its relative error, summed over seconds, makes that worth it.

use super::tuning::TUNING;
use crate::Cores;
use crate::container::Container;

#[derive(Default)]
pub struct Deadband {
    error: f64,
}

impl Deadband {
    /// Counts `seconds` in which `wanted` would have been the right quota.
    pub fn is_due(&mut self, container: &Container, wanted: f64, seconds: f64) -> bool {
        let (quota, wanted) = (container.quota.0, container.bounds.clamp(Cores(wanted)));
        // Quotas are rounded up, so one that is less than a step too high is right.
        let rounding = if wanted > container.bounds.floor { (quota - wanted.0).clamp(0.0, Cores::STEP.0) } else { 0.0 };
        let error = (wanted.0 + rounding - quota) / quota;
        let counted = (error.abs() - TUNING.dead_band).max(0.0).copysign(error);
        self.error = if counted * self.error < 0.0 { 0.0 } else { self.error } + counted * seconds;
        !(-TUNING.excess_per_write.as_secs_f64()..=TUNING.shortfall_per_write.as_secs_f64()).contains(&self.error)
    }
}
