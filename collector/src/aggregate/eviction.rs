//! Makes room in a full catalog. The names that have been idle for longest go, and what they counted moves to `(other)`.

use std::time::Duration;

use foldhash::{HashMap, HashSet};
use trimtab_graph::Name;

use super::catalog::{Catalog, EdgeKey, End, MAX_EXTERNALS, OperationKey, Route};
use crate::warnings::WarningKind;

/// The new key of each old one, and whether it still stands for the same.
pub(super) struct Renumbering {
    pub operations: Vec<(OperationKey, bool)>,
    /// `None` for an edge that is gone.
    pub edges: Vec<Option<(EdgeKey, bool)>>,
}

/// Evicts names that were last used before `idle_before`. `None` if none had to go, or none could.
pub(super) fn evict(
    catalog: &mut Catalog,
    idle_before: Duration,
    is_managed: impl Fn(&Name) -> bool,
) -> Option<Renumbering> {
    let chooser = Chooser { catalog, idle_before, is_managed };
    let (services, externals, edges) = (chooser.services(), chooser.externals(), chooser.edges());
    let operations = chooser.operations(&services);
    if operations.is_empty() && externals.is_empty() && edges.is_empty() {
        return None;
    }
    catalog.counters.add(WarningKind::IdleNames, (operations.len() + externals.len()) as u64);

    let fresh = Catalog::with_caps(catalog.max_per_service, catalog.cap, catalog.counters.clone());
    let old = std::mem::replace(catalog, fresh);
    catalog.now = old.now;
    let mut renumbering = Renumbering { operations: Vec::new(), edges: Vec::new() };
    for ((at, id), &seen) in (0..).zip(old.names.operations.iter()).zip(&old.operations_seen) {
        let is_kept = !operations.contains(&OperationKey(at));
        let service = if services.contains(&id.service) { &old.other } else { &id.service };
        let key = catalog.add_operation(service, if is_kept { &id.name } else { &old.other }, seen);
        renumbering.operations.push((key, is_kept));
    }
    for (name, service) in &mut catalog.services {
        service.traits = old.services.get(name).map(|it| it.traits.clone()).unwrap_or_default();
    }
    for ((at, route), &seen) in (0..).zip(old.names.routes.iter()).zip(&old.edges_seen) {
        let (from, is_from_kept) = renumbering.operations[route.from.0 as usize];
        let (to, is_to_kept) = match &route.to {
            End::Operation(to) => {
                let (to, is_kept) = renumbering.operations[to.0 as usize];
                (End::Operation(to), is_kept)
            }
            End::External(name) if externals.contains(name) => (End::External(old.other.clone()), false),
            End::External(name) => (catalog.external(Some(name)), true),
        };
        let is_kept = is_from_kept && is_to_kept;
        // Calls between two evicted operations would pass for a recursion.
        let is_gone = edges.contains(&EdgeKey(at)) || (!is_kept && to == End::Operation(from));
        let route = Route { from, to, asynchronous: route.asynchronous };
        renumbering.edges.push((!is_gone).then(|| (catalog.add_edge(route, seen), is_kept)));
    }
    Some(renumbering)
}

struct Chooser<'a, F> {
    catalog: &'a Catalog,
    idle_before: Duration,
    is_managed: F,
}

impl<F: Fn(&Name) -> bool> Chooser<'_, F> {
    /// Of `count` things that have reached their `cap`, enough to free a quarter of it. Each candidate comes with
    /// whether it is of a managed service, which goes last, and with when it was last used.
    fn idlest<T: Ord>(
        &self,
        count: usize,
        cap: usize,
        candidates: impl Iterator<Item = (bool, Duration, T)>,
    ) -> Vec<T> {
        if count < cap {
            return Vec::new();
        }
        let mut idle: Vec<_> = candidates.filter(|(_, seen, _)| *seen < self.idle_before).collect();
        idle.sort_unstable();
        idle.into_iter().take(count - cap + cap / 4 + 2).map(|(.., thing)| thing).collect()
    }

    fn seen(&self, key: OperationKey) -> Duration {
        self.catalog.operations_seen[key.0 as usize]
    }

    fn services(&self) -> HashSet<Name> {
        let Catalog { services, cap, other, .. } = self.catalog;
        let candidates =
            services.iter().filter(|(name, _)| *name != other && !(self.is_managed)(name)).map(|(name, it)| {
                (false, it.operations.values().map(|&key| self.seen(key)).max().unwrap_or_default(), name.clone())
            });
        self.idlest(services.len(), cap.services(), candidates).into_iter().collect()
    }

    /// With all those of the `evicted` services.
    fn operations(&self, evicted: &HashSet<Name>) -> HashSet<OperationKey> {
        let Catalog { services, names, cap, other, max_per_service, .. } = self.catalog;
        let candidate = |key: OperationKey| {
            let id = names.id(key);
            (id.name != *other).then(|| ((self.is_managed)(&id.service), self.seen(key), key))
        };
        let all = (0..names.operations.len() as u32).map(OperationKey).filter_map(candidate);
        let mut chosen: HashSet<_> = self.idlest(names.operations.len(), cap.operations(), all).into_iter().collect();
        for (name, service) in services {
            let own = service.operations.values().copied();
            if evicted.contains(name) {
                chosen.extend(own);
            } else {
                chosen.extend(self.idlest(own.len(), *max_per_service, own.filter_map(candidate)));
            }
        }
        chosen
    }

    fn externals(&self) -> HashSet<Name> {
        let Catalog { externals, names, edges_seen, other, .. } = self.catalog;
        let mut seen: HashMap<&Name, Duration> = externals.iter().map(|name| (name, Duration::ZERO)).collect();
        for (route, &edge_seen) in names.routes.iter().zip(edges_seen) {
            if let End::External(name) = &route.to {
                seen.entry(name).and_modify(|last| *last = edge_seen.max(*last));
            }
        }
        let candidates =
            seen.into_iter().filter(|(name, _)| *name != other).map(|(name, seen)| (false, seen, name.clone()));
        self.idlest(externals.len(), MAX_EXTERNALS, candidates).into_iter().collect()
    }

    fn edges(&self) -> HashSet<EdgeKey> {
        let Catalog { names, edges_seen, cap, .. } = self.catalog;
        let edges = (0..).zip(names.routes.iter()).zip(edges_seen);
        let candidates =
            edges.map(|((at, route), &seen)| ((self.is_managed)(&names.id(route.from).service), seen, EdgeKey(at)));
        self.idlest(names.routes.len(), cap.edges(), candidates).into_iter().collect()
    }
}
