//! The plant of real quotas: random requests, queues, threads, CFS periods, and traces that arrive late.

mod cgroup;
mod cores;
mod host;
mod meter;
mod quota;
mod run;
mod service;
pub mod spec;
mod timers;
mod tracer;
mod world;

use trimtab_core::Settings;

use self::spec::Cfs;
use crate::check::{Checked, find};
use crate::plant::{Plant, Timeline};
use crate::{Contender, Outcome};

impl Plant for Cfs {
    fn check(&self, timeline: Timeline, settings: &Settings) -> Checked {
        self.check_keys(timeline)?;
        settings.services.keys().try_for_each(|name| self.require_service("settings.services", name))
    }

    fn require_service(&self, place: &str, name: &str) -> Checked {
        find(place, name, "cfs.services", &self.services).map(|_| ())
    }

    fn run(&self, timeline: Timeline, contender: Contender, settings: &Settings, seed: u64) -> Checked<Outcome> {
        let model = self.model()?;
        Ok(run::Run::new(self, timeline, &model, contender, settings, seed).finish())
    }
}
