//! What is to be planned. Nodes and services are known by their index.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use trimtab_core::Cores;

#[derive(Clone, Debug, Default)]
pub struct Problem {
    pub nodes: Vec<Node>,
    /// From each node to each node. [`Duration::MAX`] where there is no way.
    pub delays: Vec<Vec<Duration>>,
    pub services: Vec<Service>,
    /// Without it, all nodes are one community.
    pub grouping: Option<Grouping>,
    /// Disruption counts if this has an instance that is not pinned.
    pub current: Option<Placement>,
}

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub name: String,
    pub cpus: Cores,
    pub memory: Bytes,
    pub gpu_memory: Option<Bytes>,
}

#[derive(Clone, Debug, Default)]
pub struct Service {
    pub name: String,
    /// Of one instance.
    pub memory: Bytes,
    pub cpu_per_request: Duration,
    pub max_delay: Option<Duration>,
    /// Requests a second from outside, by the node where they enter.
    pub load: Vec<f64>,
    pub calls: Vec<Call>,
    pub gpu: Option<Gpu>,
    /// The nodes that it may run on.
    pub allowed: BTreeSet<usize>,
    /// It stays exactly where it is.
    pub is_pinned: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub to: usize,
    /// Calls for each request of the caller.
    pub multiplier: f64,
}

/// What an instance on a GPU takes of it.
#[derive(Clone, Copy, Debug)]
pub struct Gpu {
    pub memory: Bytes,
    pub time_per_request: Duration,
}

#[derive(Clone, Copy, Debug)]
pub struct Grouping {
    pub max_delay: Duration,
    pub max_size: usize,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Device {
    Cpu,
    Gpu,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instance {
    pub service: usize,
    pub node: usize,
    pub device: Device,
}

pub type Placement = BTreeSet<Instance>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(pub u64);

impl Bytes {
    pub fn mebibytes(self) -> f64 {
        self.0 as f64 / f64::from(1 << 20)
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}MiB", (self.mebibytes() * 1e3).round() / 1e3)
    }
}

impl Problem {
    pub(crate) fn has_calls(&self) -> bool {
        self.services.iter().any(|service| !service.calls.is_empty())
    }

    pub(crate) fn delay_ms(&self, from: usize, to: usize) -> f64 {
        self.delays[from][to].as_secs_f64() * 1e3
    }

    /// Whether requests that arise on `from` may go to this instance.
    pub(crate) fn reaches(&self, from: usize, instance: Instance) -> bool {
        self.services[instance.service].max_delay.is_none_or(|max| self.delays[from][instance.node] <= max)
    }

    /// Whether the user lets this instance exist.
    pub(crate) fn admits(&self, instance: Instance) -> bool {
        let (service, node) = (&self.services[instance.service], &self.nodes[instance.node]);
        if service.is_pinned {
            return self.current.as_ref().is_some_and(|current| current.contains(&instance));
        }
        let has_device = instance.device == Device::Cpu || (service.gpu.is_some() && node.gpu_memory.is_some());
        has_device && service.allowed.contains(&instance.node)
    }

    /// Whether it would fit on its node if it were alone there.
    pub(crate) fn fits(&self, instance: Instance) -> bool {
        self.memory(instance).iter().zip(self.room(instance.node)).all(|(&needed, room)| needed <= room)
    }

    /// The seconds that a request takes of an instance's device.
    pub(crate) fn work(&self, instance: Instance) -> f64 {
        let service = &self.services[instance.service];
        let on_gpu = service.gpu.filter(|_| instance.device == Device::Gpu);
        on_gpu.map_or(service.cpu_per_request, |gpu| gpu.time_per_request).as_secs_f64()
    }

    /// The seconds of work that a device does in a second.
    pub(crate) fn capacity(&self, node: usize, device: Device) -> f64 {
        if device == Device::Cpu { self.nodes[node].cpus.0 } else { 1.0 }
    }

    /// What an instance takes of its node's memory, and of its GPU's.
    pub(crate) fn memory(&self, instance: Instance) -> [Bytes; 2] {
        let service = &self.services[instance.service];
        let on_gpu = service.gpu.filter(|_| instance.device == Device::Gpu);
        [service.memory, on_gpu.map(|gpu| gpu.memory).unwrap_or_default()]
    }

    pub(crate) fn room(&self, node: usize) -> [Bytes; 2] {
        [self.nodes[node].memory, self.nodes[node].gpu_memory.unwrap_or_default()]
    }

    pub(crate) fn node_names(&self, nodes: impl IntoIterator<Item = usize>) -> String {
        nodes.into_iter().map(|node| &*self.nodes[node].name).collect::<Vec<_>>().join(", ")
    }
}
