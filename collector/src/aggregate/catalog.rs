//! Numbers the graph's operations and edges, and caps how many there can be.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use trimtab_graph::{Name, OperationId};

use crate::warnings::{Counters, WarningKind};
use crate::{MemoryCap, Settings};

pub(super) const MAX_EXTERNALS: usize = 1_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct OperationKey(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct EdgeKey(pub u32);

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
    pub operations: Arc<Vec<OperationId>>,
    pub routes: Arc<Vec<Route>>,
}

impl Names {
    pub fn id(&self, key: OperationKey) -> &OperationId {
        &self.operations[key.0 as usize]
    }

    pub fn route(&self, key: EdgeKey) -> &Route {
        &self.routes[key.0 as usize]
    }
}

/// What visits have shown of a service as a whole.
#[derive(Clone, Default)]
pub(super) struct Traits {
    /// It has had a visit that is no job.
    pub serves_requests: bool,
    /// The first two of its namespaces, in the order of the alphabet.
    pub namespaces: Vec<Name>,
}

#[derive(Default)]
pub(super) struct Service {
    pub operations: HashMap<Name, OperationKey>,
    pub traits: Traits,
}

impl Traits {
    pub fn add_namespace(&mut self, namespace: &Name) {
        if let Err(at @ 0..2) = self.namespaces.binary_search(namespace) {
            self.namespaces.insert(at, namespace.clone());
            self.namespaces.truncate(2);
        }
    }
}

pub(super) struct Catalog {
    pub max_per_service: usize,
    pub cap: MemoryCap,
    pub counters: Counters,
    pub other: Name,
    unknown: Name,
    pub services: HashMap<Name, Service>,
    pub externals: HashSet<Name>,
    edge_keys: HashMap<Route, EdgeKey>,
    pub names: Names,
    /// When each operation and each edge was last used, by its key.
    pub operations_seen: Vec<Duration>,
    pub edges_seen: Vec<Duration>,
    pub now: Duration,
    /// A cap has been reached.
    pub is_full: bool,
}

impl Catalog {
    pub fn new(settings: &Settings, counters: Counters) -> Self {
        Self::with_caps(settings.max_operations, settings.cap, counters)
    }

    pub fn with_caps(max_per_service: usize, cap: MemoryCap, counters: Counters) -> Self {
        Self {
            max_per_service,
            cap,
            counters,
            other: OperationId::OTHER.into(),
            unknown: "unknown".into(),
            services: HashMap::default(),
            externals: HashSet::default(),
            edge_keys: HashMap::default(),
            names: Names::default(),
            operations_seen: Vec::new(),
            edges_seen: Vec::new(),
            now: Duration::ZERO,
            is_full: false,
        }
    }

    /// The key of a visit. `is_managed` is asked only when a cap is in the way, and `note` gets its service's traits.
    pub fn operation(
        &mut self,
        service: &Name,
        name: &Name,
        is_managed: impl Fn() -> bool,
        note: impl FnOnce(&mut Traits),
    ) -> OperationKey {
        let known = self.services.get_mut(service);
        let own_operations = known.as_ref().map(|known| known.operations.len());
        if let Some((&key, traits)) = known.and_then(|it| Some((it.operations.get(name)?, &mut it.traits))) {
            note(traits);
            self.operations_seen[key.0 as usize] = self.now;
            return key;
        }
        let other = self.other.clone();
        let (service, name) = match own_operations {
            None if !has_room(self.services.len(), self.cap.services(), &is_managed) => (&other, &other),
            Some(count) if count >= self.max_per_service => (service, &other),
            _ if !has_room(self.names.operations.len(), self.cap.operations(), &is_managed) => (service, &other),
            _ => (service, name),
        };
        self.counters.add(WarningKind::TooManyNames, (*name == other).into());
        let key = self.add_operation(service, name, self.now);
        note(&mut self.services.entry(service.clone()).or_default().traits);
        key
    }

    /// Finds or adds it, whatever the caps.
    pub fn add_operation(&mut self, service: &Name, name: &Name, seen: Duration) -> OperationKey {
        let operations = &mut self.services.entry(service.clone()).or_default().operations;
        let key = *operations.entry(name.clone()).or_insert_with(|| {
            Arc::make_mut(&mut self.names.operations).push(OperationId::new(service.clone(), name.clone()));
            self.operations_seen.push(seen);
            OperationKey(self.names.operations.len() as u32 - 1)
        });
        self.is_full |= operations.len() >= self.max_per_service;
        self.is_full |=
            self.services.len() >= self.cap.services() || self.names.operations.len() >= self.cap.operations();
        let last = &mut self.operations_seen[key.0 as usize];
        *last = seen.max(*last);
        key
    }

    pub fn external(&mut self, name: Option<&Name>) -> End {
        let name = name.unwrap_or(&self.unknown);
        if !self.externals.contains(name) {
            if self.externals.len() >= MAX_EXTERNALS {
                self.counters.add(WarningKind::TooManyNames, 1);
                return End::External(self.other.clone());
            }
            self.externals.insert(name.clone());
            self.is_full |= self.externals.len() >= MAX_EXTERNALS;
        }
        End::External(name.clone())
    }

    pub fn edge(&mut self, route: Route, is_managed: impl Fn() -> bool) -> Option<EdgeKey> {
        if let Some(&key) = self.edge_keys.get(&route) {
            self.edges_seen[key.0 as usize] = self.now;
            return Some(key);
        }
        if !has_room(self.names.routes.len(), self.cap.edges(), is_managed) {
            self.counters.add(WarningKind::TooManyEdges, 1);
            return None;
        }
        Some(self.add_edge(route, self.now))
    }

    /// Finds or adds it, whatever the caps.
    pub fn add_edge(&mut self, route: Route, seen: Duration) -> EdgeKey {
        let key = *self.edge_keys.entry(route).or_insert_with_key(|route| {
            Arc::make_mut(&mut self.names.routes).push(route.clone());
            self.edges_seen.push(seen);
            EdgeKey(self.names.routes.len() as u32 - 1)
        });
        self.is_full |= self.names.routes.len() >= self.cap.edges();
        let last = &mut self.edges_seen[key.0 as usize];
        *last = seen.max(*last);
        key
    }
}

/// Managed services have a quarter more than the cap to themselves, so that no flood of names can shut them out.
fn has_room(count: usize, cap: usize, is_managed: impl Fn() -> bool) -> bool {
    count < cap || (count < cap + cap / 4 && is_managed())
}
