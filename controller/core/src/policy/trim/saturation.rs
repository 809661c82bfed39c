//! Tells a container that is starved from one that chance has throttled.
//!
//! With work waiting, a container spends its quota as the period opens and is throttled for all the rest. A long enough
//! run of such periods is starvation. The length needed grows with each false alarm, so that steady traffic
//! causes few writes.

use super::tuning::TUNING;
use crate::container::Container;
use crate::counters::Sample;

#[derive(Default)]
pub struct Saturation {
    /// Seconds of unbroken throttling, and the same with each period weighted by how fully it was throttled.
    run: f64,
    evidence: f64,
    since_period: f64,
    /// Recent runs that proved to be chance.
    pub false_alarms: f64,
}

impl Saturation {
    pub fn add(&mut self, sample: Sample, container: &Container) {
        self.false_alarms = (self.false_alarms - sample.span / TUNING.backoff_memory.as_secs_f64()).max(0.0);
        let period = container.spec.period.as_secs_f64();
        self.since_period = if sample.periods == 0 { self.since_period + sample.span } else { 0.0 };
        let is_saturated = match sample.periods {
            // The reading fell between two period ends, so it tells nothing new.
            0 => self.run > 0.0 && self.since_period < 1.5 * period,
            periods => sample.throttled_periods as f64 >= 0.75 * periods as f64,
        };
        if !is_saturated {
            return self.reset();
        }
        // The fewest threads that can exhaust this quota are throttled for this share of a full period.
        let fullest = 1.0 - container.applied.0.fract();
        let elapsed = sample.periods as f64 * period;
        self.run += sample.span;
        self.evidence += elapsed * (sample.stalled / (fullest * elapsed)).min(1.0).powi(3);
    }

    pub fn reset(&mut self) {
        (self.run, self.evidence) = (0.0, 0.0);
    }

    pub fn run(&self) -> Option<f64> {
        (self.run > 0.0).then_some(self.run)
    }

    pub fn exceeds(&self, seconds: f64) -> bool {
        self.evidence > seconds * TUNING.backoff.powf(self.false_alarms)
    }

    pub fn count_false_alarm(&mut self) {
        self.false_alarms = (self.false_alarms + 1.0).min(TUNING.max_backoff.log(TUNING.backoff));
    }
}
