//! A sample of the requests that count towards one objective in one window.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use trimtab_graph::{Name, Visit};

use crate::Objective;
use crate::stack::Stack;

const MAX_SAMPLES: usize = 400;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Traffic {
    pub service: Name,
    pub objective: Objective,
    /// The services that a request waits for, and how many times.
    pub path: BTreeMap<Name, f64>,
    /// One in `stride` of those `seen`.
    pub samples: Vec<Request>,
    pub stride: u64,
    pub seen: u64,
    pub weight: f64,
}

/// Times are in seconds.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Request {
    pub started: f32,
    pub response: f32,
    pub weight: f32,
}

impl Request {
    pub fn interval(&self) -> (f64, f64) {
        (self.started.into(), (self.started + self.response).into())
    }
}

/// How some requests did against their objective.
#[derive(Clone, Copy)]
pub(super) struct Outcome {
    pub statistic: Duration,
    /// Above zero if they missed it. Unlike a percentile, it can be summed over windows. It is the number of slow
    /// requests beyond those allowed, or for a mean the seconds beyond those allowed.
    pub excess: f64,
}

impl Traffic {
    pub fn new(service: Name, objective: Objective) -> Self {
        Self { service, objective, path: BTreeMap::new(), samples: Vec::new(), stride: 1, seen: 0, weight: 0.0 }
    }

    pub fn is_for(&self, service: &Name, objective: Objective) -> bool {
        &self.service == service && self.objective == objective
    }

    /// Adds the services that the graph now shows on its path.
    pub fn extend_path(&mut self, stack: &Stack) {
        let visits = |name: &Name| {
            let own = stack.model.graph.operations.iter().filter(|each| &each.id.service == name);
            own.map(|each| each.visits as f64).sum::<f64>().max(1.0)
        };
        let path = stack.services.get(&self.service).into_iter().flat_map(|view| &view.path);
        for name in path.filter(|name| stack.replicas.contains_key(*name)) {
            self.path.insert(name.clone(), (visits(name) / visits(&self.service)).max(1.0));
        }
    }

    pub fn add(&mut self, started: f64, visit: &Visit) {
        if self.seen.is_multiple_of(self.stride) {
            let response = visit.response.saturating_add(visit.wait).as_secs_f32();
            self.samples.push(Request { started: started as f32, response, weight: visit.weight as f32 });
        }
        (self.seen, self.weight) = (self.seen + 1, self.weight + visit.weight);
        if self.samples.len() > MAX_SAMPLES {
            self.samples = self.samples.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
    }

    /// Had each request been delayed by so many seconds.
    pub fn outcome(&self, delay: impl Fn(&Request) -> f64) -> Outcome {
        let Objective { statistic, limit } = self.objective;
        let timed = |each: &Request| {
            let weight = f64::from(each.weight) * self.stride as f64;
            (crate::units::seconds(f64::from(each.response) + delay(each)), weight)
        };
        let excess = |&(time, weight): &(Duration, f64)| match statistic.tail() {
            Some(tail) => weight * (f64::from(time > limit) - tail),
            None => weight * (time.as_secs_f64() - limit.as_secs_f64()),
        };
        let mut times: Vec<_> = self.samples.iter().map(timed).collect();
        Outcome { excess: times.iter().map(excess).sum(), statistic: statistic.of(&mut times).unwrap_or_default() }
    }

    pub fn measured(&self) -> Outcome {
        self.outcome(|_| 0.0)
    }
}
