//! The file of `trimtab place`. Live inputs take this form too, and the file is laid over them.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZero;

use serde::{Deserialize, Deserializer, de};
use trimtab_core::{Cores, HumanDuration};
use trimtab_report::size::size;

use crate::Bytes;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Description {
    pub version: Option<u64>,
    pub nodes: BTreeMap<String, Node>,
    pub delays: Vec<(String, String, HumanDuration)>,
    pub communities: Option<Communities>,
    pub services: BTreeMap<String, Service>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Node {
    pub cpus: Option<Cores>,
    pub memory: Option<Size>,
    pub gpu_memory: Option<Size>,
    pub address: Option<String>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Communities {
    pub max_delay: Option<HumanDuration>,
    pub max_size: Option<NonZero<usize>>,
    #[serde(default)]
    pub seed: u64,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Service {
    pub memory: Option<Size>,
    pub cpu_per_request: Option<HumanDuration>,
    pub max_delay: Option<HumanDuration>,
    pub load: Option<BTreeMap<String, f64>>,
    pub calls: Option<Vec<Call>>,
    pub nodes: Option<BTreeSet<String>>,
    pub current: Option<BTreeSet<String>>,
    pub pinned: Option<bool>,
    pub port: Option<u16>,
    pub gpu: Option<Gpu>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Call {
    pub to: String,
    pub multiplier: Option<f64>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gpu {
    pub memory: Size,
    pub time_per_request: HumanDuration,
    pub current: Option<BTreeSet<String>>,
    pub port: Option<u16>,
}

#[derive(Clone, Copy)]
pub struct Size(pub Bytes);

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        size(&String::deserialize(deserializer)?).map(|bytes| Self(Bytes(bytes as u64))).map_err(de::Error::custom)
    }
}

/// The Swarm service that runs a service's instances on GPUs.
pub fn gpu_service(service: &str) -> String {
    format!("{service}-gpu")
}

impl Description {
    /// Takes from `under` whatever this one does not say.
    pub fn over(mut self, mut under: Self) -> Self {
        for (name, gpu) in self.services.iter_mut().filter_map(|(name, service)| Some((name, service.gpu.as_mut()?))) {
            let on_gpus = under.services.remove(&gpu_service(name)).unwrap_or_default();
            (gpu.current, gpu.port) = (gpu.current.take().or(on_gpus.current), gpu.port.or(on_gpus.port));
        }
        for (name, under) in under.nodes {
            let node = self.nodes.entry(name).or_default();
            (node.cpus, node.memory) = (node.cpus.or(under.cpus), node.memory.or(under.memory));
            node.address = node.address.take().or(under.address);
        }
        for (name, under) in under.services {
            let own = self.services.remove(&name).unwrap_or_default();
            self.services.insert(name, own.over(under));
        }
        let given: BTreeSet<_> = self.delays.iter().flat_map(|(a, b, _)| [(a, b), (b, a)]).collect();
        under.delays.retain(|(from, to, _)| !given.contains(&(from, to)));
        self.delays.extend(under.delays);
        self
    }

    /// For a node that is down or drained.
    pub fn forget_node(&mut self, node: &str) {
        self.nodes.remove(node);
        self.delays.retain(|(from, to, _)| from != node && to != node);
        for Service { load, nodes, current, gpu, .. } in self.services.values_mut() {
            load.iter_mut().for_each(|load| _ = load.remove(node));
            let on_gpus = gpu.iter_mut().flat_map(|gpu| &mut gpu.current);
            nodes.iter_mut().chain(current).chain(on_gpus).for_each(|nodes| _ = nodes.remove(node));
        }
    }
}

impl Service {
    fn over(self, under: Self) -> Self {
        Self {
            memory: self.memory.or(under.memory),
            cpu_per_request: self.cpu_per_request.or(under.cpu_per_request),
            load: self.load.or(under.load),
            calls: self.calls.or(under.calls),
            // Swarm enforces its constraints whatever the file says.
            nodes: self.nodes.into_iter().chain(under.nodes).reduce(|own, under| &own & &under),
            current: self.current.or(under.current),
            pinned: self.pinned.or(under.pinned),
            port: self.port.or(under.port),
            ..self
        }
    }
}
