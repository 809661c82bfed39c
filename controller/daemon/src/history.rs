//! The last half hour of each service, for the dashboard.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::sync::Arc;

use serde::Serialize;
use trimtab_core::Cores;
use trimtab_graph::{Name, WallTime};
use trimtab_report::services::Services;

/// A point is taken every 5 s.
const MAX_POINTS: usize = 360;
const MAX_DECISIONS: usize = 12;

/// A clone shares the series, so publishing one copies little.
#[derive(Clone, Default)]
pub struct History {
    pub points: BTreeMap<Name, Arc<VecDeque<Point>>>,
    /// By the container's id, the newest first.
    pub decisions: BTreeMap<Name, Arc<VecDeque<Decision>>>,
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

/// A change of a planned quota.
#[derive(Clone, Serialize)]
pub struct Decision {
    /// The container's.
    #[serde(skip)]
    pub id: Name,
    pub at: f64,
    pub container: Name,
    pub from: Cores,
    pub to: Cores,
    pub why: String,
}

impl History {
    pub fn add_point(&mut self, now: WallTime, report: &Services) {
        self.points.retain(|name, _| report.services.iter().any(|each| &each.name == name));
        let present: HashSet<&Name> = report.containers().map(|(_, each)| &each.id).collect();
        self.decisions.retain(|id, _| present.contains(id));
        let figure = |known: Option<f64>| known.map_or(f32::NAN, |figure| figure as f32);
        for service in &report.services {
            let points = Arc::make_mut(self.points.entry(service.name.clone()).or_default());
            points.drain(..points.len().saturating_sub(MAX_POINTS - 1));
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

    pub fn add_decision(&mut self, decision: Decision) {
        let decisions = Arc::make_mut(self.decisions.entry(decision.id.clone()).or_default());
        decisions.truncate(MAX_DECISIONS - 1);
        decisions.push_front(decision);
    }
}
