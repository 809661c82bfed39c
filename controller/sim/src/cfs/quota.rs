//! One container's quota on its way from the plan to the kernel. Times are in seconds.
//!
//! As with a real engine, one write is under way at a time, and the next carries the latest plan.

use trimtab_core::Applied;

use crate::wiring::{self, time};

pub struct Quota {
    cores: f64,
    since: f64,
    /// When the write under way ends, and the quota after it.
    in_flight: Option<(f64, f64)>,
    /// The integral of the quota over time, as far as `counted_until`.
    core_seconds: f64,
    counted_until: f64,
}

impl Quota {
    pub fn new(cores: f64) -> Self {
        Self { cores, since: 0.0, in_flight: None, core_seconds: 0.0, counted_until: 0.0 }
    }

    pub fn advance(&mut self, now: f64) {
        if let Some((at, cores)) = self.in_flight.take_if(|(at, _)| *at <= now) {
            self.count_until(at);
            if cores != self.cores {
                (self.cores, self.since) = (cores, at);
            }
        }
        self.count_until(now);
    }

    fn count_until(&mut self, now: f64) {
        self.core_seconds += self.cores * (now - std::mem::replace(&mut self.counted_until, now));
    }

    pub fn needs_write(&self, planned: f64) -> bool {
        self.in_flight.is_none() && planned != self.cores
    }

    /// A write that is refused has no `cores`.
    pub fn start_write(&mut self, ends_at: f64, cores: Option<f64>) {
        self.in_flight = Some((ends_at, cores.unwrap_or(self.cores)));
    }

    pub fn applied(&self) -> Applied {
        wiring::applied(self.cores, time(self.since))
    }

    /// Since the last call.
    pub fn take_core_seconds(&mut self) -> f64 {
        std::mem::take(&mut self.core_seconds)
    }
}
