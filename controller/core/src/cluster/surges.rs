//! Decides which other nodes hear of a surge, so that a path rises at once across nodes as it does on one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trimtab_graph::Name;

use super::messages::{Guidance, Surge};

/// Replicas see one surge within this time of each other.
const AGREEMENT: Duration = Duration::from_secs(1);

/// By service.
pub type Surges = BTreeMap<Name, Surge>;

/// Where services run, and where their requests go.
#[derive(Default)]
pub struct SurgeRoutes {
    nodes: BTreeMap<Name, BTreeSet<Name>>,
    downstream: BTreeMap<Name, BTreeSet<Name>>,
}

impl SurgeRoutes {
    /// `guidance` is by node, and `downstream` by service.
    pub fn new(guidance: &BTreeMap<Name, Vec<Guidance>>, downstream: BTreeMap<Name, BTreeSet<Name>>) -> Self {
        let mut nodes: BTreeMap<Name, BTreeSet<Name>> = BTreeMap::new();
        for (node, containers) in guidance {
            containers.iter().for_each(|it| _ = nodes.entry(it.service.clone()).or_default().insert(node.clone()));
        }
        Self { nodes, downstream }
    }
}

#[derive(Default)]
pub struct SurgeRouter {
    pub routes: SurgeRoutes,
    /// By service: the nodes that have told of a surge that is not yet passed on, and when.
    told: BTreeMap<Name, BTreeMap<Name, Duration>>,
}

impl SurgeRouter {
    /// Takes the surges that `from` has seen, and returns by node those that are about to reach its services.
    ///
    /// A surge at one replica of many is chance, or lost among the others. So half of a service's nodes have to agree.
    pub fn route(&mut self, now: Duration, from: &Name, surges: &Surges) -> BTreeMap<Name, Surges> {
        self.told.retain(|_, told| {
            told.retain(|_, at| now < *at + AGREEMENT);
            !told.is_empty()
        });
        let mut reached = Surges::new();
        for (service, &surge) in surges {
            let Some(nodes) = self.routes.nodes.get(service).filter(|nodes| nodes.contains(from)) else { continue };
            let told = self.told.entry(service.clone()).or_default();
            told.insert(from.clone(), now);
            if 2 * told.len() >= nodes.len() {
                told.clear();
                for callee in self.routes.downstream.get(service).into_iter().flatten() {
                    reached.entry(callee.clone()).and_modify(|it| *it = it.steeper(surge)).or_insert(surge);
                }
            }
        }
        let mut by_node: BTreeMap<Name, Surges> = BTreeMap::new();
        for (service, surge) in reached {
            // The agent that saw it has raised its own.
            for node in self.routes.nodes.get(&service).into_iter().flatten().filter(|node| *node != from) {
                by_node.entry(node.clone()).or_default().insert(service.clone(), surge);
            }
        }
        by_node
    }
}
