//! A plan, and the Swarm services that it comes to.

use std::collections::BTreeSet;

use crate::input::description::{Description, gpu_service};
use crate::{Bytes, Device, Instance, Plan, Problem};

/// A plan, with what it was made from.
pub struct Planned {
    pub description: Description,
    pub problem: Problem,
    pub plan: Plan,
}

/// The instances of a service on one kind of device, which make one Swarm service.
pub struct Deployment<'a> {
    pub name: String,
    pub memory: Bytes,
    pub nodes: BTreeSet<&'a str>,
}

impl Planned {
    pub fn node(&self, node: usize) -> &str {
        &self.problem.nodes[node].name
    }

    /// Those that are not pinned.
    pub fn deployments(&self) -> Vec<Deployment<'_>> {
        let (placement, mut deployments) = (self.plan.placement(), Vec::new());
        for (at, service) in self.problem.services.iter().enumerate().filter(|(_, service)| !service.is_pinned) {
            let on_gpus = service.gpu.map(|_| (gpu_service(&service.name), Device::Gpu));
            for (name, device) in [(service.name.clone(), Device::Cpu)].into_iter().chain(on_gpus) {
                let own = placement.iter().filter(|it: &&Instance| (it.service, it.device) == (at, device));
                let nodes = own.map(|instance| self.node(instance.node)).collect();
                deployments.push(Deployment { name, memory: service.memory, nodes });
            }
        }
        deployments
    }
}
