//! The kernel's CPU counters of one container.

use std::time::Duration;

use crate::allocation::Applied;

/// The totals of `cpu.stat`, as they stood at `at` on the steady clock.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub at: Duration,
    pub used: Duration,
    pub periods: u64,
    pub throttled_periods: u64,
    pub throttled: Duration,
    /// The time in which it had work and no CPU, for whatever reason: the `some` of `cpu.pressure`, where there is one.
    pub pressure: Option<Duration>,
}

/// What a back end knows of a container at one tick.
#[derive(Clone, Copy, Debug, Default)]
pub struct Observation {
    /// The latest reading, if there is one.
    pub counters: Option<Counters>,
    pub applied: Applied,
}

/// What happened between two readings. Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub span: f64,
    pub used: f64,
    pub periods: u64,
    pub throttled_periods: u64,
    /// Summed over CPUs, as the kernel counts it.
    pub throttled: f64,
    /// The same on the clock, at the most.
    pub stalled: f64,
    /// The time that it waited for a core. The kernel counts throttling only when that ends, so one sample's figure
    /// may be too high, and the next one's below zero.
    pub waited: Option<f64>,
}

impl Sample {
    /// The mean number of CPUs on which it ran or was throttled.
    pub fn runnable_cores(self) -> f64 {
        (self.used + self.throttled) / self.span
    }
}

impl Counters {
    /// Nothing if a counter ran backwards, as they do when the container restarts.
    pub(crate) fn since(&self, earlier: &Counters) -> Option<Sample> {
        let sample = Sample {
            span: self.at.checked_sub(earlier.at).filter(|span| !span.is_zero())?.as_secs_f64(),
            used: self.used.checked_sub(earlier.used)?.as_secs_f64(),
            periods: self.periods.checked_sub(earlier.periods)?,
            throttled_periods: self.throttled_periods.checked_sub(earlier.throttled_periods)?,
            throttled: self.throttled.checked_sub(earlier.throttled)?.as_secs_f64(),
            stalled: 0.0,
            waited: None,
        };
        // So many CPUs at the least shared the throttled time. The figure is exact while work is always waiting.
        let stalled = sample.throttled / sample.runnable_cores().max(1.0);
        let pressure = self.pressure.zip(earlier.pressure).and_then(|(now, before)| now.checked_sub(before));
        Some(Sample { stalled, waited: pressure.map(|time| time.as_secs_f64() - stalled), ..sample })
    }
}
