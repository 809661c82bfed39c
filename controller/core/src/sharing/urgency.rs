//! What the traces say of one container: which objectives wait for it, and how they are doing.

use std::collections::BTreeMap;
use std::time::Duration;

use trimtab_graph::Name;

use super::tuning::TUNING;
use crate::Objective;
use crate::container::Container;
use crate::stack::Stack;
use crate::status::RecentVisits;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Urgency {
    pub objectives: Vec<Attainment>,
    /// The recent graph has its service. If it has not, no objectives may only mean that the stack is quiet.
    pub is_in_graph: bool,
    /// Its visits a second. For one that no trace shows, those that enter the stack. An agent may not have heard.
    pub visit_rate: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ObjectiveKey {
    pub service: Name,
    pub limit: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Attainment {
    pub key: ObjectiveKey,
    /// It stands until more requests come.
    pub latest: Option<Measurement>,
}

/// The objective's statistic of the requests that began between two times, which are seconds on the wall clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    pub latency: Duration,
    pub from: f64,
    pub to: f64,
}

impl Attainment {
    /// The latency over the limit.
    pub(crate) fn ratio(&self) -> Option<f64> {
        Some(self.latest?.latency.div_duration_f64(self.key.limit))
    }

    pub(crate) fn is_tight(&self) -> bool {
        self.ratio().is_some_and(|ratio| ratio > TUNING.tight)
    }

    pub(crate) fn slack(&self) -> Duration {
        self.key.limit.saturating_sub(self.latest.map_or(self.key.limit / 2, |latest| latest.latency))
    }
}

/// The latest measurement of each objective.
#[derive(Default)]
pub(crate) struct Urgencies(BTreeMap<ObjectiveKey, Option<Measurement>>);

impl Urgencies {
    /// Gives each of the stack's containers its urgency. `labelled` objectives count before any trace shows them.
    pub fn update(&mut self, stack: &mut Stack, recent: &RecentVisits, labelled: &BTreeMap<Name, Objective>) {
        let before = std::mem::take(&mut self.0);
        let in_graph = stack.model.objectives.iter().map(|(id, objective)| (&id.service, objective));
        let not_yet = labelled.iter().filter(|(service, _)| !stack.services.contains_key(*service));
        for (service, &objective) in in_graph.chain(not_yet) {
            self.0.entry(ObjectiveKey { service: service.clone(), limit: objective.limit }).or_insert_with_key(|key| {
                recent.latest(service, objective, TUNING.window, TUNING.window_requests).or(*before.get(key)?)
            });
        }
        let mut waiting: BTreeMap<&Name, Vec<Attainment>> = BTreeMap::new();
        for (key, &latest) in &self.0 {
            let path = stack.services.get(&key.service).into_iter().flat_map(|view| &view.path);
            for service in path.filter(|service| **service != key.service).chain([&key.service]) {
                waiting.entry(service).or_default().push(Attainment { key: key.clone(), latest });
            }
        }
        let rates = |container: &Container| container.traffic.rates().unwrap_or_default();
        let entering: f64 = stack.containers.iter().map(|container| rates(container).1).sum();
        for container in &mut stack.containers {
            let is_in_graph = stack.services.contains_key(&container.service);
            container.urgency = Urgency {
                objectives: waiting.get(&container.service).cloned().unwrap_or_default(),
                is_in_graph,
                visit_rate: Some(if is_in_graph { rates(container).0 } else { entering }),
            };
        }
    }
}
