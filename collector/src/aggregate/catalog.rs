//! Numbers the graph's operations and edges, and caps how many there can be.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use trimtab_graph::{Name, OperationId};

use crate::warnings::{Counters, WarningKind};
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

/// What each key stands for. A clone is cheap: a list is copied only if it grows while a clone exists.
#[derive(Clone, Default)]
pub(super) struct Names {
    operations: Arc<Vec<OperationId>>,
    routes: Arc<Vec<Route>>,
}

impl Names {
    pub fn id(&self, key: OperationKey) -> &OperationId {
        &self.operations[key.0 as usize]
    }

    pub fn route(&self, key: EdgeKey) -> &Route {
        &self.routes[key.0 as usize]
    }
}

pub(super) struct Catalog {
    max_per_service: usize,
    cap: MemoryCap,
    counters: Counters,
    other: Name,
    unknown: Name,
    services: HashMap<Name, HashMap<Name, OperationKey>>,
    externals: HashSet<Name>,
    edge_keys: HashMap<Route, EdgeKey>,
    names: Names,
}

impl Catalog {
    pub fn new(settings: &Settings, counters: Counters) -> Self {
        let (max_per_service, cap) = (settings.max_operations, settings.cap);
        let (services, externals, edge_keys, names) = Default::default();
        let (other, unknown) = ("(other)".into(), "unknown".into());
        Self { max_per_service, cap, counters, other, unknown, services, externals, edge_keys, names }
    }

    pub fn operation(&mut self, service: &Name, name: &Name) -> OperationKey {
        let known = self.services.get(service);
        if let Some(&key) = known.and_then(|names| names.get(name)) {
            return key;
        }
        let (service, name) = match known {
            None if self.services.len() >= self.cap.services() => (&self.other, &self.other),
            Some(names) if names.len() >= self.max_per_service => (service, &self.other),
            _ if self.names.operations.len() >= self.cap.operations() => (service, &self.other),
            _ => (service, name),
        };
        self.counters.add(WarningKind::TooManyNames, (*name == self.other).into());
        *self.services.entry(service.clone()).or_default().entry(name.clone()).or_insert_with(|| {
            Arc::make_mut(&mut self.names.operations).push(OperationId::new(service.clone(), name.clone()));
            OperationKey(self.names.operations.len() as u32 - 1)
        })
    }

    pub fn external(&mut self, name: Option<&Name>) -> End {
        let name = name.unwrap_or(&self.unknown);
        if !self.externals.contains(name) {
            if self.externals.len() >= MAX_EXTERNALS {
                self.counters.add(WarningKind::TooManyNames, 1);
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
        if self.names.routes.len() >= self.cap.edges() {
            self.counters.add(WarningKind::TooManyEdges, 1);
            return None;
        }
        let key = EdgeKey(self.names.routes.len() as u32);
        Arc::make_mut(&mut self.names.routes).push(route.clone());
        self.edge_keys.insert(route, key);
        Some(key)
    }

    pub fn names(&self) -> &Names {
        &self.names
    }
}
