//! Recent usage, of one container and of the host.

use super::tuning::TUNING;
use crate::Cores;
use crate::counters::Sample;

/// So that a host that its services fill still has a share to give or to take.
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

/// How the managed containers divide the host: into services, and other work that has to make way for them.
#[derive(Clone, Copy, Default)]
pub struct HostLoad {
    /// The share of the cores that both use.
    pub utilization: f64,
    /// What the other work could use, and the share of that which it does.
    pub room: Cores,
    pub others_share: f64,
}

impl HostLoad {
    pub fn new(cores: Cores, services: Cores, others: Cores, others_ceiling: Cores) -> Self {
        let room = Cores((cores.0 - services.0).max(MIN_FREE_SHARE * cores.0).min(others_ceiling.0));
        Self {
            utilization: ((services.0 + others.0) / cores.0).min(1.0),
            room,
            others_share: if room.0 > 0.0 { (others.0 / room.0).min(1.0) } else { 0.0 },
        }
    }
}
