//! The last half hour of each service, for the dashboard.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;
use trimtab_graph::{Name, WallTime};
use trimtab_law::{Cores, Planned};

use super::services::Services;

/// A point is taken every 5 s.
const MOST_POINTS: usize = 360;
const MOST_DECISIONS: usize = 12;

#[derive(Default)]
pub struct History {
    pub points: BTreeMap<Name, VecDeque<Point>>,
    /// By the container's id, the newest first.
    pub decisions: BTreeMap<Name, VecDeque<Decision>>,
}

/// `at` is in seconds since the Unix epoch. A figure that is unknown is NaN, which JSON has as null.
#[derive(Clone, Copy, Serialize)]
pub struct Point {
    at: u64,
    quota: f32,
    usage: f32,
    throttled: f32,
    time: f32,
    budget: f32,
    measured: f32,
}

#[derive(Clone, Serialize)]
pub struct Decision {
    at: f64,
    container: Name,
    from: Cores,
    to: Cores,
    why: String,
}

impl History {
    pub fn add_point(&mut self, now: WallTime, report: &Services) {
        self.points.retain(|name, _| report.services.iter().any(|each| &each.name == name));
        self.decisions.retain(|id, _| report.containers().any(|(_, each)| &each.id == id));
        let figure = |known: Option<f64>| known.map_or(f32::NAN, |figure| figure as f32);
        for service in &report.services {
            let points = self.points.entry(service.name.clone()).or_default();
            points.drain(..points.len().saturating_sub(MOST_POINTS - 1));
            points.push_back(Point {
                at: now.0.as_secs(),
                quota: figure(service.quota_cpus.map(|cores| cores.0)),
                usage: figure(service.usage_cpus.map(|cores| cores.0)),
                throttled: figure(service.containers.iter().filter_map(|each| each.throttled_share).reduce(f64::max)),
                time: figure(service.time_ms),
                budget: figure(service.budget_ms),
                measured: figure(service.measured_ms),
            });
        }
    }

    pub fn add_decision(&mut self, now: WallTime, container: Name, planned: &Planned) {
        let (at, why) = (now.0.as_secs_f64(), planned.reason.to_string());
        let decisions = self.decisions.entry(planned.id.clone()).or_default();
        decisions.truncate(MOST_DECISIONS - 1);
        decisions.push_front(Decision { at, container, from: planned.previous, to: planned.quota, why });
    }
}
