//! What a recommendation rests on: the busiest half-minutes in full, and a summary of all the others.
//!
//! It is stored as it is serialized here, so a change to a field needs a new version of the file.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use trimtab_graph::Name;

use super::bursts::Bursts;
use super::traffic::Traffic;
use super::usage::Usage;
use crate::Objective;

/// The length of a window, in seconds: the window in which an objective is judged.
pub(super) const WINDOW: f64 = 30.0;
/// In memory, each takes about 1.2 KiB for a container, and 5 for an objective.
pub(super) const MAX_WINDOWS: usize = 40;
/// Spans can make names up. Beyond this many, the service or objective that has shown the least is forgotten.
const MAX_NAMES: usize = 1000;
/// Below this many cores, a service's peak is noise.
const MIN_PEAK: f64 = 0.02;

/// A cheap copy of what has been gathered.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Evidence {
    pub(super) watched: Duration,
    /// These two count every window, kept or not.
    pub(super) records: Vec<Record>,
    pub(super) services: BTreeMap<Name, ServiceRecord>,
    pub(super) windows: Vec<Arc<UsageWindow>>,
    /// The objectives of the present graph. A record may be of an earlier configuration.
    #[serde(skip)]
    pub(super) in_force: Vec<(Name, Objective)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub service: Name,
    pub objective: Objective,
    /// Traced requests: the sample that the figures rest on.
    pub requests: u64,
    /// Windows with requests, and those of them that missed the objective.
    pub windows: u64,
    pub missed: u64,
    /// Requests a second in the busiest window.
    pub peak_rate: f64,
    /// Above zero if all its requests, taken together, missed the objective.
    pub(super) excess: f64,
}

impl Record {
    pub(super) fn is_among(&self, objectives: &[(Name, Objective)]) -> bool {
        objectives.iter().any(|(service, objective)| &self.service == service && self.objective == *objective)
    }
}

/// Its peaks are those of any one container.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct ServiceRecord {
    pub windows: u64,
    pub visits: u64,
    /// Ticks in which it was not idle.
    pub busy_ticks: u64,
    /// The mean cores of its busiest window.
    pub peak: f64,
    pub bursts: Bursts,
    pub start_up: Option<Bursts>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct UsageWindow {
    /// One for each container.
    pub usage: Vec<Usage>,
    pub traffic: Vec<Traffic>,
}

impl Evidence {
    /// Nothing has been gathered that would be worth keeping.
    pub fn is_empty(&self) -> bool {
        self.services.is_empty()
    }

    pub(super) fn service(&mut self, name: &Name) -> &mut ServiceRecord {
        if self.services.len() >= MAX_NAMES && !self.services.contains_key(name) {
            let least = self.services.iter().min_by_key(|(_, each)| each.windows).map(|(name, _)| name.clone());
            self.services.retain(|name, _| Some(name) != least.as_ref());
        }
        self.services.entry(name.clone()).or_default()
    }

    pub(super) fn keep(&mut self, window: UsageWindow) {
        self.watched = self.watched.saturating_add(Duration::from_secs_f64(WINDOW));
        for traffic in &window.traffic {
            self.follow_changed_objective(traffic);
            self.record(traffic);
        }
        self.windows.push(Arc::new(window));
        if self.windows.len() > MAX_WINDOWS {
            self.drop_the_quietest();
        }
    }

    /// When a service's objective has been replaced, the kept requests are judged again by the new one.
    fn follow_changed_objective(&mut self, new: &Traffic) {
        if self.records.iter().any(|each| new.is_for(&each.service, each.objective)) {
            return;
        }
        let is_replaced = |each: &Record| each.service == new.service && !each.is_among(&self.in_force);
        let Some(old) = self.records.iter().position(is_replaced).map(|at| self.records.remove(at)) else { return };
        let mut windows = std::mem::take(&mut self.windows);
        for traffic in windows.iter_mut().flat_map(|window| &mut Arc::make_mut(window).traffic) {
            if traffic.is_for(&old.service, old.objective) {
                traffic.objective = new.objective;
                self.record(traffic);
            }
        }
        self.windows = windows;
    }

    fn record(&mut self, traffic: &Traffic) {
        let known = self.records.iter().position(|each| traffic.is_for(&each.service, each.objective));
        let at = known.unwrap_or_else(|| {
            if self.records.len() >= MAX_NAMES {
                self.records.sort_by_key(|each| std::cmp::Reverse(each.windows));
                self.records.pop();
            }
            let (service, objective) = (traffic.service.clone(), traffic.objective);
            let (requests, windows, missed) = (0, 0, 0);
            self.records.push(Record { service, objective, requests, windows, missed, peak_rate: 0.0, excess: 0.0 });
            self.records.len() - 1
        });
        let (record, outcome) = (&mut self.records[at], traffic.measured());
        record.requests = record.requests.saturating_add(traffic.seen);
        record.windows = record.windows.saturating_add(1);
        record.missed = record.missed.saturating_add((outcome.statistic > traffic.objective.limit).into());
        record.peak_rate = record.peak_rate.max(traffic.weight / WINDOW);
        record.excess += outcome.excess;
    }

    /// A window is as busy as the service that came closest to its own peaks in it, of mean usage and of its spread.
    /// Only one with requests can be replayed, so it outranks those with none, and is never ranked against them.
    fn drop_the_quietest(&mut self) {
        let has_requests = self.windows.iter().all(|window| !window.traffic.is_empty());
        let rivals = || self.windows.iter().enumerate().filter(|(_, it)| it.traffic.is_empty() != has_requests);
        let mut peaks: BTreeMap<&Name, (f64, f64)> = BTreeMap::new();
        for usage in rivals().flat_map(|(_, window)| &window.usage) {
            let peak = peaks.entry(&usage.service).or_insert((MIN_PEAK, MIN_PEAK));
            *peak = (peak.0.max(usage.mean()), peak.1.max(usage.spread()));
        }
        let busy = |usage: &Usage| {
            let (mean, spread) = peaks[&usage.service];
            let (mean, spread) = (usage.mean() / mean, usage.spread() / spread);
            mean + spread + f64::from(mean.max(spread) >= 1.0)
        };
        let ranks = rivals().map(|(at, window)| (at, window.usage.iter().map(busy).fold(0.0, f64::max)));
        if let Some((at, _)) = ranks.min_by(|one, other| one.1.total_cmp(&other.1)) {
            self.windows.remove(at);
        }
    }
}
