//! The controller of a coordinator. It is given every node's containers, the graph and the visits, and plans nothing.

use std::collections::{BTreeMap, BTreeSet};

use trimtab_graph::Name;

use super::messages::{Guidance, Reading};
use crate::policy::CoordinatorPolicy;
use crate::recommend::MAX_CONTAINERS_OF_SWARM;
use crate::{Controller, Moment, PolicyKind, Settings};

impl Controller {
    pub fn of_coordinator(settings: Settings) -> Self {
        let mut controller = Self::new(PolicyKind::Trim, settings).keeping_evidence();
        controller.policy = Box::new(CoordinatorPolicy::default());
        controller
    }

    /// Takes each reading with the id of its node.
    pub fn take_readings<'a>(&mut self, now: Moment, readings: impl IntoIterator<Item = (&'a Name, &'a Reading)>) {
        let mut recorder = self.recorder.as_mut().filter(|_| self.stack.containers.len() <= MAX_CONTAINERS_OF_SWARM);
        let mut containers: foldhash::HashMap<_, _> =
            self.stack.containers.iter_mut().map(|each| (each.spec.id.clone(), each)).collect();
        for (node, reading) in readings {
            let Some(container) = containers.get_mut(&reading.id) else { continue };
            container.throttling.splice(&reading.throttles);
            let remote = container.remote.get_or_insert_default();
            remote.accept_waits.splice(&reading.waits);
            (remote.node, remote.heard_at) = (node.clone(), now.elapsed);
            (remote.demand, remote.burstiness) = (reading.demand, reading.burstiness);
            recorder.iter_mut().for_each(|recorder| recorder.take(container, &reading.usage, now.wall));
        }
        if let Some(recorder) = recorder {
            recorder.close_settled(&self.stack, now.wall);
        }
    }

    /// By service: the others that its requests bring work to.
    pub fn downstream(&self) -> BTreeMap<Name, BTreeSet<Name>> {
        self.stack.services.iter().map(|(name, view)| (name.clone(), view.downstream.clone())).collect()
    }

    /// By the id of the node.
    pub fn guidance(&mut self) -> BTreeMap<Name, Vec<Guidance>> {
        self.policy.guidance(&self.stack)
    }
}
