//! The controller of an agent. It plans, and is given neither a graph nor visits.

use std::collections::BTreeMap;

use super::messages::{Guidance, OVERLAP, Reading};
use super::surges::Surges;
use crate::container::Container;
use crate::estimates::Estimates;
use crate::policy::AgentPolicy;
use crate::recommend::Relay;
use crate::{Controller, Cores, Moment, PolicyKind, Settings};

impl Controller {
    /// `kind` is `trim` or `guard`.
    pub fn of_agent(kind: PolicyKind, settings: Settings) -> Self {
        let mut controller = Self::new(kind, settings);
        controller.policy = Box::new(AgentPolicy::default());
        controller.relay = Some(Relay::default());
        controller
    }

    pub fn readings(&self, now: Moment) -> Vec<Reading> {
        let from = now.wall.0.as_secs_f64() - OVERLAP;
        let read = |container: &Container| {
            let Estimates { demand, burstiness, accept_waits, .. } = self.policy.estimates(container);
            let accept_waits = accept_waits.filter(|_| container.guidance.as_ref().is_some_and(|(_, it)| it.is_entry));
            Reading {
                id: container.spec.id.clone(),
                demand: Cores(demand),
                burstiness,
                throttles: container.throttling.since(from),
                waits: accept_waits.map(|accept_waits| accept_waits.since(from)).unwrap_or_default(),
                usage: self.relay.as_ref().map(|relay| relay.usage(container)).unwrap_or_default(),
            }
        };
        self.stack.containers.iter().map(read).collect()
    }

    /// Those that the latest plan has found in its own counters.
    pub fn surges(&self) -> Surges {
        let seen = |it: &Container| Some((it.service.clone(), self.policy.estimates(it).surge?));
        self.stack.containers.iter().filter_map(seen).collect()
    }

    /// Takes those that are on their way from other nodes. Call it before each plan.
    pub fn take_surges(&mut self, surges: &Surges) {
        self.stack.containers.iter_mut().for_each(|it| it.remote_surge = surges.get(&it.service).copied());
    }

    pub fn take_guidance(&mut self, now: Moment, guidance: Vec<Guidance>) {
        let mut guidance: BTreeMap<_, _> = guidance.into_iter().map(|each| (each.id.clone(), each)).collect();
        for container in &mut self.stack.containers {
            let Some(own) = guidance.remove(&container.spec.id) else { continue };
            container.service.clone_from(&own.service);
            container.urgency.clone_from(&own.urgency);
            container.guidance = Some((now.elapsed, own));
        }
    }
}
