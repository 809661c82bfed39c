//! Numbers the graph's operations and edges, and caps how many there can be.

use foldhash::{HashMap, HashSet};
use trimtab_graph::{Name, OperationId};

use crate::warnings::{Concern, Counters};
use crate::{MemoryCap, Settings};

const MAX_EXTERNALS: usize = 1_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct OperationKey(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct EdgeKey(u32);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum End {
    Operation(OperationKey),
    External(Name),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Route {
    pub from: OperationKey,
    pub to: End,
    pub asynchronous: bool,
}

pub(super) struct Catalog {
    max_per_service: usize,
    cap: MemoryCap,
    counters: Counters,
    other: Name,
    unknown: Name,
    services: HashMap<Name, HashMap<Name, OperationKey>>,
    operations: Vec<OperationId>,
    externals: HashSet<Name>,
    edge_keys: HashMap<Route, EdgeKey>,
    routes: Vec<Route>,
}

impl Catalog {
    pub fn new(settings: &Settings, counters: Counters) -> Self {
        let (max_per_service, cap) = (settings.max_operations, settings.cap);
        let (services, operations, externals, edge_keys, routes) = Default::default();
        let (other, unknown) = ("(other)".into(), "unknown".into());
        Self { max_per_service, cap, counters, other, unknown, services, operations, externals, edge_keys, routes }
    }

    pub fn operation(&mut self, service: &Name, name: &Name) -> OperationKey {
        let known = self.services.get(service);
        if let Some(&key) = known.and_then(|names| names.get(name)) {
            return key;
        }
        let (service, name) = match known {
            None if self.services.len() >= self.cap.services() => (&self.other, &self.other),
            Some(names) if names.len() >= self.max_per_service => (service, &self.other),
            _ if self.operations.len() >= self.cap.operations() => (service, &self.other),
            _ => (service, name),
        };
        self.counters.add(Concern::TooManyNames, (*name == self.other).into());
        *self.services.entry(service.clone()).or_default().entry(name.clone()).or_insert_with(|| {
            self.operations.push(OperationId::new(service.clone(), name.clone()));
            OperationKey(self.operations.len() as u32 - 1)
        })
    }

    pub fn external(&mut self, name: Option<&Name>) -> End {
        let name = name.unwrap_or(&self.unknown);
        if !self.externals.contains(name) {
            if self.externals.len() >= MAX_EXTERNALS {
                self.counters.add(Concern::TooManyNames, 1);
                return End::External(self.other.clone());
            }
            self.externals.insert(name.clone());
        }
        End::External(name.clone())
    }

    pub fn edge(&mut self, route: Route) -> Option<EdgeKey> {
        if let Some(&key) = self.edge_keys.get(&route) {
            return Some(key);
        }
        if self.routes.len() >= self.cap.edges() {
            self.counters.add(Concern::TooManyEdges, 1);
            return None;
        }
        let key = EdgeKey(self.routes.len() as u32);
        self.routes.push(route.clone());
        self.edge_keys.insert(route, key);
        Some(key)
    }

    pub fn id(&self, key: OperationKey) -> &OperationId {
        &self.operations[key.0 as usize]
    }

    pub fn route(&self, key: EdgeKey) -> &Route {
        &self.routes[key.0 as usize]
    }
}
