//! How much a host's load slows requests, from counters alone.
//!
//! The services use the share `ρ` of the cores, and other work takes the share `x` of what they leave. However low its
//! weight, that work costs a request time: the kernel lets it finish its slice, and may leave two services on one core
//! while it has another to itself. If it costs the share `g` when it fills the host, latency is taken to follow
//!
//! ```text
//! index = (1 + g · x) / (1 − ρ)
//! ```
//!
//! Only ratios of two indices are used, so the model need not be right far from the latest measurement.

use super::tuning::TUNING;
use crate::Cores;
use crate::counters::Sample;

/// Keeps the index finite.
const MIN_FREE_SHARE: f64 = 0.05;

/// Means over the last few seconds.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub cores: f64,
    /// The share of the time in which it waited for a core, where the kernel tells.
    pub waiting: Option<f64>,
    seconds: f64,
}

impl Usage {
    pub fn add(&mut self, sample: Option<Sample>) {
        let Some(sample) = sample else { return };
        self.seconds = (self.seconds + sample.span).min(TUNING.smoothing.as_secs_f64());
        let gain = (sample.span / self.seconds).min(1.0);
        self.cores += gain * (sample.used / sample.span - self.cores);
        let before = self.waiting.unwrap_or(0.0);
        self.waiting = sample.waited.map(|waited| before + gain * (waited / sample.span - before));
    }
}

#[derive(Clone, Copy, Default)]
pub struct Congestion {
    /// `1 − ρ`.
    free_share: f64,
    /// `x`.
    pub others_share: f64,
    /// What the other work could use.
    pub room: Cores,
}

impl Congestion {
    pub fn new(cores: Cores, services: Cores, others: Cores, others_ceiling: Cores) -> Self {
        let free_share = (1.0 - services.0 / cores.0).max(MIN_FREE_SHARE);
        let room = Cores((free_share * cores.0).min(others_ceiling.0));
        Self { free_share, others_share: if room.0 > 0.0 { (others.0 / room.0).min(1.0) } else { 0.0 }, room }
    }

    pub fn index(self, interference: f64) -> f64 {
        (1.0 + interference * self.others_share) / self.free_share
    }

    /// The `x` that gives this index. It is 1 or more if other work need not be held back.
    pub fn others_share_at(self, index: f64, interference: f64) -> f64 {
        ((index * self.free_share - 1.0) / interference).max(0.0)
    }
}
