//! Docker Swarm as the planner's source of nodes, and as its orchestrator.

use std::collections::BTreeSet;
use std::error::Error;
use std::time::Duration;

use trimtab_backend::Project;
use trimtab_core::Cores;
use trimtab_docker::swarm::{EXCLUDED_NODES, Host, Inventory, Manager, StackService, SwarmError, exclusion};
use trimtab_placement::Bytes;
use trimtab_placement::input::description::{Description, Node, Service, Size};
use trimtab_placement::input::measured::{PLANNED_CORES, PLANNED_MEMORY};
use trimtab_placement::output::apply::Orchestrator;
use trimtab_placement::output::stack_override::Exclusions;

use crate::failure::{Failure, Outcome};
use crate::runtime::block_on;

pub const EXCLUSIONS: Exclusions = Exclusions { label: EXCLUDED_NODES, constraint: exclusion };

/// A stack, reached through a manager's engine.
#[derive(Clone)]
pub struct Stack(Project);

impl std::str::FromStr for Stack {
    type Err = <Project as std::str::FromStr>::Err;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        name.parse().map(Self)
    }
}

impl Stack {
    /// Also returns the nodes that are down or drained.
    pub fn describe(&self) -> Outcome<(Description, Vec<String>)> {
        let inventory = self.with_manager(async |manager| manager.inventory().await)?;
        let unusable = inventory.nodes.iter().filter(|host| !host.is_usable).map(|host| host.name.clone());
        Ok((describe(&inventory), unusable.collect()))
    }

    fn with_manager<T>(&self, work: impl AsyncFnOnce(&Manager) -> Result<T, SwarmError>) -> Outcome<T> {
        block_on(async {
            let manager = Manager::connect(self.0.clone()).await.map_err(Failure::failed)?;
            work(&manager).await.map_err(Failure::failed)
        })
    }
}

impl Orchestrator for Stack {
    fn start_on(&self, service: &str, nodes: &BTreeSet<&str>, timeout: Duration) -> Result<(), Box<dyn Error>> {
        Ok(self.with_manager(async |manager| manager.spread(service, nodes, timeout).await)?)
    }

    fn stop_outside(&self, service: &str, nodes: &BTreeSet<&str>, timeout: Duration) -> Result<(), Box<dyn Error>> {
        Ok(self.with_manager(async |manager| manager.narrow(service, nodes, timeout).await)?)
    }
}

fn describe(inventory: &Inventory) -> Description {
    let node = |host: &Host| Node {
        cpus: Some(Cores(PLANNED_CORES * host.cpus.0)),
        memory: Some(Size(Bytes((PLANNED_MEMORY * host.memory_bytes as f64) as u64))),
        address: host.address.clone(),
        gpu_memory: None,
    };
    let service = |service: &StackService| Service {
        memory: service.memory_bytes.map(|bytes| Size(Bytes(bytes))),
        nodes: Some(service.allowed.clone()),
        current: Some(service.current.clone()),
        pinned: Some(!service.has_opted_in),
        port: service.port,
        ..Service::default()
    };
    Description {
        nodes: inventory.nodes.iter().map(|host| (host.name.clone(), node(host))).collect(),
        services: inventory.services.iter().map(|each| (each.name.clone(), service(each))).collect(),
        ..Description::default()
    }
}
