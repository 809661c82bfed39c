//! How much of the host is in use, by managed containers or by anything else.

use super::tuning::TUNING;
use super::usage::Usage;
use crate::container::Container;
use crate::{Cores, Counters};

#[derive(Clone, Copy, Debug, Default)]
pub struct HostObservation {
    pub cores: Cores,
    /// Of everything that runs on it, if they can be read.
    pub counters: Option<Counters>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HostStatus {
    pub cores: Cores,
    /// Only that of the managed containers, where the host's counters cannot be read.
    pub usage: Cores,
    pub is_busy: bool,
}

#[derive(Default)]
pub struct Host {
    latest: Option<HostObservation>,
    measured: Usage,
    cores: Cores,
    usage: Cores,
}

impl Host {
    pub fn observe(&mut self, observation: HostObservation) {
        match (observation.counters, self.latest.replace(observation).and_then(|earlier| earlier.counters)) {
            (Some(counters), Some(earlier)) => self.measured.add(counters.since(&earlier)),
            _ => self.measured = Usage::default(),
        }
    }

    /// Takes the usage of the managed containers, and returns the host's cores.
    pub fn settle(&mut self, containers: &[&Container], managed: Cores) -> Cores {
        let largest = || Cores(containers.iter().map(|container| container.spec.capacity.0).fold(0.0, f64::max));
        self.cores = self.latest.map_or_else(largest, |observation| observation.cores);
        self.usage = Cores(self.measured.cores.max(managed.0).min(self.cores.0));
        self.cores
    }

    pub fn is_busy(&self) -> bool {
        self.usage.0 > TUNING.busy * self.cores.0
    }

    pub fn status(&self) -> HostStatus {
        HostStatus { cores: self.cores, usage: self.usage, is_busy: self.is_busy() }
    }
}
