//! What a plan needs to know of a swarm.

use std::collections::BTreeSet;

use bollard::models::{EndpointPortConfigPublishModeEnum as Publishing, NodeSpecAvailabilityEnum as Availability};
use bollard::models::{Node, NodeState, ResourceObject, Service, ServiceSpec, Task};
use trimtab_core::Cores;

use super::constraints;
use super::manager::{Manager, SwarmError};
use super::snapshot::{Snapshot, label, name};

/// A service's label that lets it be moved and replicated.
const MOVABLE: &str = "trimtab.place";

pub struct Inventory {
    pub nodes: Vec<Host>,
    pub services: Vec<StackService>,
}

pub struct Host {
    pub name: String,
    pub address: Option<String>,
    /// These are less what other stacks have reserved.
    pub cpus: Cores,
    pub memory_bytes: u64,
    /// It is neither down nor drained.
    pub is_usable: bool,
}

pub struct StackService {
    /// As in the stack's file.
    pub name: String,
    pub has_opted_in: bool,
    /// Its reservation, or else its limit.
    pub memory_bytes: Option<u64>,
    /// The first that it publishes on its own node.
    pub port: Option<u16>,
    pub allowed: BTreeSet<String>,
    /// The nodes that have a task of it.
    pub current: BTreeSet<String>,
}

impl Manager {
    pub async fn inventory(&self) -> Result<Inventory, SwarmError> {
        let (snapshot, mut names) = (self.snapshot().await?, BTreeSet::new());
        if let Some(twice) = snapshot.nodes.iter().map(name).find(|name| !names.insert(name.to_lowercase())) {
            return Err(SwarmError::SameName(twice.into()));
        }
        let services = snapshot.services.iter().filter_map(|(name, service)| snapshot.service(name, service));
        Ok(Inventory {
            nodes: snapshot.nodes.iter().map(|node| snapshot.host(node)).collect(),
            services: services.collect(),
        })
    }
}

impl Snapshot {
    fn host(&self, node: &Node) -> Host {
        let is_foreign = |task: &&Task| self.services.iter().all(|(_, service)| service.id != task.service_id);
        let others = self.tasks.iter().filter(|task| task.node_id == node.id).filter(is_foreign);
        let reserved = others.filter_map(|task| task.spec.as_ref()?.resources.as_ref()?.reservations.as_ref());
        let left = |amount: fn(&ResourceObject) -> Option<i64>| {
            let all = node.description.as_ref().and_then(|it| amount(it.resources.as_ref()?)).unwrap_or(0);
            reserved.clone().filter_map(amount).fold(all, i64::saturating_sub).max(0)
        };
        // A manager's own entry may have the address 0.0.0.0.
        let as_manager =
            node.manager_status.as_ref().and_then(|status| Some(status.addr.as_ref()?.rsplit_once(':')?.0));
        let status = node.status.as_ref();
        Host {
            name: name(node).into(),
            address: as_manager.or_else(|| status?.addr.as_deref()).map(String::from),
            cpus: Cores(left(|it| it.nano_cpus) as f64 / 1e9),
            memory_bytes: left(|it| it.memory_bytes).unsigned_abs(),
            is_usable: status.is_some_and(|it| it.state == Some(NodeState::READY)) && !is(node, Availability::DRAIN),
        }
    }

    fn service(&self, service_name: &str, service: &Service) -> Option<StackService> {
        let spec = service.spec.as_ref()?;
        let current: BTreeSet<_> = self.tasks_of(service).filter_map(|it| self.node_of(it)).map(String::from).collect();
        let is_allowed = |node: &&Node| match constraints::allow(spec, node) {
            Some(false) => false,
            Some(true) if is(node, Availability::ACTIVE) => true,
            _ => current.contains(name(node)),
        };
        let mut ports = spec.endpoint_spec.iter().flat_map(|endpoint| &endpoint.ports).flatten();
        let port = ports.find(|port| port.publish_mode == Some(Publishing::HOST)).and_then(|port| port.published_port);
        Some(StackService {
            name: service_name.into(),
            has_opted_in: label(spec, MOVABLE).is_some_and(|value| value.eq_ignore_ascii_case("true")),
            memory_bytes: memory(spec),
            port: port.and_then(|port| port.try_into().ok()).filter(|&port| port > 0),
            allowed: self.nodes.iter().filter(is_allowed).map(|node| name(node).into()).collect(),
            current,
        })
    }
}

fn is(node: &Node, availability: Availability) -> bool {
    node.spec.as_ref().is_some_and(|spec| spec.availability == Some(availability))
}

fn memory(spec: &ServiceSpec) -> Option<u64> {
    let resources = spec.task_template.as_ref()?.resources.as_ref()?;
    let reserved = resources.reservations.as_ref().and_then(|it| it.memory_bytes);
    let limit = resources.limits.as_ref().and_then(|it| it.memory_bytes);
    [reserved, limit].into_iter().flatten().find(|&bytes| bytes > 0).map(i64::unsigned_abs)
}
