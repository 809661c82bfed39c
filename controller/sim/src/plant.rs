//! What a scenario asks of a simulated application.

use std::collections::BTreeMap;

use trimtab_core::Settings;

use crate::check::{Checked, find, require, within};
use crate::{Contender, Load, Outcome};

pub(crate) trait Plant {
    fn check(&self, timeline: Timeline, settings: &Settings) -> Checked;

    /// Fails unless the service that `place` names is in the plant.
    fn require_service(&self, place: &str, name: &str) -> Checked;

    fn run(&self, timeline: Timeline, contender: Contender, settings: &Settings, seed: u64) -> Checked<Outcome>;
}

/// How long a run lasts, and the loads in it.
#[derive(Clone, Copy)]
pub(crate) struct Timeline<'a> {
    pub seconds: usize,
    /// The first seconds, which are left out of the figures.
    pub warm_up: usize,
    pub loads: &'a BTreeMap<String, Load>,
}

impl Timeline<'_> {
    pub fn check_load(&self, place: &str, load: Option<&str>, scale: f64) -> Checked {
        within(&format!("{place}.scale"), scale, 0.0, 1e6)?;
        match load {
            Some(name) => find(&format!("{place}.load"), name, "loads", self.loads).map(|_| ()),
            None => require(scale == 1.0, || format!("{place} has a scale but no load")),
        }
    }

    /// The requests that enter at one function in each second. Functions that share a load rise and fall together.
    pub fn rates(&self, load: Option<&str>, scale: f64, seed: u64) -> Vec<f64> {
        match load.and_then(|name| self.loads.get_key_value(name)) {
            Some((name, load)) => load.rates(self.seconds, seed, name).iter().map(|rate| rate * scale).collect(),
            None => vec![0.0; self.seconds],
        }
    }
}
