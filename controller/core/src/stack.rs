//! Everything that a policy may know.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trimtab_graph::{Callee, Name, OperationId, Visit, WallTime};

use crate::budget::{Budget, Budgets, Dag, Model};
use crate::container::Container;
use crate::matching::Batch;
use crate::throttling::Throttling;
use crate::units::seconds;
use crate::{Objective, Settings};

/// Counters older than this no longer show whether a container is starved.
const STALE_COUNTERS: Duration = Duration::from_secs(4);
const REPLICAS_MET: usize = 2;

#[derive(Default)]
pub(crate) struct Stack {
    pub now: Duration,
    /// The wall clock when visits last came.
    pub wall: WallTime,
    pub settings: Settings,
    pub containers: Vec<Container>,
    pub model: Model,
    pub budgets: Budgets,
    pub services: BTreeMap<Name, ServiceView>,
    /// The indices of each service's containers.
    pub replicas: BTreeMap<Name, Vec<usize>>,
}

/// The graph as it looks from one service.
#[derive(Default)]
pub(crate) struct ServiceView {
    /// The budgets of its operations, weighted by their visits.
    pub budget: Option<Budget>,
    /// Requests enter the stack here.
    pub is_entry: bool,
    /// Requests enter here, or come from a service that is not managed.
    pub is_first: bool,
    pub callers: BTreeSet<Name>,
    /// It waits for something that sends no spans, and is tied to no container.
    pub calls_external: bool,
    /// The services that it waits for, however indirectly, and itself. Like `downstream`, it is empty for a
    /// service with neither a container nor an objective.
    pub path: BTreeSet<Name>,
    /// The other services that its requests bring work to.
    pub downstream: BTreeSet<Name>,
}

impl Stack {
    pub fn set_model(&mut self, model: Model, budgets: Budgets) {
        let operations = &model.graph.operations;
        let (waited_for, loaded) = (Dag::synchronous(&model.graph), Dag::whole(&model.graph));
        self.services.clear();
        self.count_replicas();
        for own in operations.chunk_by(|one, other| one.id.service == other.id.service) {
            let name = &own[0].id.service;
            // A search from every service that spans can make up would take seconds.
            let is_steered =
                self.replicas.contains_key(name) || own.iter().any(|each| model.objectives.contains_key(&each.id));
            let reach = |dag: &Dag| {
                let reached = is_steered.then(|| dag.reach(|at| &operations[at].id.service == name));
                let reached = operations.iter().zip(reached.unwrap_or_default());
                reached.filter(|(_, reached)| *reached).map(|(each, _)| each.id.service.clone())
            };
            let budgeted =
                own.iter().filter_map(|each| Some((budgets.operations.get(&each.id)?, each.requests().max(1.0))));
            let view = ServiceView {
                budget: weighted_budget(budgeted),
                is_entry: own.iter().any(|each| !each.is_job && each.direct.saturating_mul(20) > each.visits),
                is_first: false,
                callers: BTreeSet::new(),
                calls_external: false,
                path: reach(&waited_for).collect(),
                downstream: reach(&loaded).filter(|other| other != name).collect(),
            };
            self.services.insert(name.clone(), view);
        }
        for edge in &model.graph.edges {
            match &edge.to {
                Callee::Operation(callee) => {
                    if let Some(view) = self.services.get_mut(&callee.service) {
                        view.callers.insert(edge.from.service.clone());
                    }
                }
                // A call whose callee's span was lost is an external that has the callee's name.
                Callee::External(name) => {
                    if let Some(view) = self.services.get_mut(&edge.from.service) {
                        view.calls_external |= !edge.asynchronous && !self.replicas.contains_key(name);
                    }
                }
            }
        }
        let is_unmanaged = |name: &Name| !self.replicas.contains_key(name);
        for view in self.services.values_mut() {
            view.is_first = view.is_entry || view.callers.is_empty() || view.callers.iter().any(is_unmanaged);
        }
        (self.model, self.budgets) = (model, budgets);
    }

    pub fn in_grace(&self, container: &Container) -> bool {
        self.now < container.since + self.settings.grace.0
    }

    pub fn has_counters(&self, container: &Container) -> bool {
        container.read_at().is_some_and(|at| at + STALE_COUNTERS > self.now)
    }

    pub fn scope(&self, operation: &OperationId) -> Option<ObjectiveScope> {
        let objective = *self.model.objectives.get(operation)?;
        Some(ObjectiveScope { objective, only_direct: self.services.get(&operation.service)?.is_entry })
    }

    /// A failure is often fast, and then says nothing of what a request needs. A slow one, such as a timeout, is a miss.
    pub fn is_fast_failure(&self, visit: &Visit) -> bool {
        let limit = || {
            let of_objective = self.model.objectives.get(&visit.operation).map(|objective| objective.limit);
            of_objective.or_else(|| Some(self.budgets.operations.get(&visit.operation)?.set_point))
        };
        visit.has_failed && limit().is_none_or(|limit| visit.response.saturating_add(visit.wait) <= limit)
    }

    pub fn nominal_local(&self, id: &OperationId) -> Duration {
        let operations = &self.model.graph.operations;
        operations.binary_search_by(|each| each.id.cmp(id)).map_or(Duration::MAX, |at| operations[at].local)
    }

    /// Call it when containers or their services have changed, before [`Self::throttling_of`].
    pub fn count_replicas(&mut self) {
        self.replicas.clear();
        for (at, container) in self.containers.iter().enumerate() {
            self.replicas.entry(container.service.clone()).or_default().push(at);
        }
    }

    /// The histories of the containers of `services` that a batch's visits may have met. A request meets one replica
    /// of many, so a few stand for them: of hundreds, one would always be throttled.
    pub fn throttling_of<'a>(&self, batch: &Batch, services: impl IntoIterator<Item = &'a Name>) -> Vec<&Throttling> {
        let turn = batch.containers.first().unwrap_or(&0) + self.now.as_secs() as usize;
        let met = |service: &Name| {
            let replicas = match self.replicas.get(service) {
                Some(replicas) if service != &batch.operation.service => replicas.as_slice(),
                Some(_) => batch.containers.as_slice(),
                None => &[],
            };
            (0..replicas.len().min(REPLICAS_MET)).map(move |next| replicas[(turn + next) % replicas.len()])
        };
        let mut met: Vec<usize> = services.into_iter().flat_map(met).collect();
        met.sort_unstable();
        met.dedup();
        met.into_iter().map(|at| &self.containers[at].throttling).collect()
    }
}

/// The objective that an operation's visits count towards.
#[derive(Clone, Copy)]
pub(crate) struct ObjectiveScope {
    pub objective: Objective,
    only_direct: bool,
}

impl ObjectiveScope {
    /// Where requests enter, inner calls would only dilute the objective.
    pub fn covers(self, visit: &Visit) -> bool {
        visit.direct || !self.only_direct
    }
}

fn weighted_budget<'a>(budgets: impl Iterator<Item = (&'a Budget, f64)> + Clone) -> Option<Budget> {
    let total: f64 = budgets.clone().map(|(_, weight)| weight).sum();
    let mean = |time: fn(&Budget) -> Duration| {
        seconds(budgets.clone().map(|(budget, weight)| time(budget).as_secs_f64() * weight).sum::<f64>() / total)
    };
    (total > 0.0).then(|| Budget {
        set_point: mean(|budget| budget.set_point),
        local_set_point: mean(|budget| budget.local_set_point),
        nominal: mean(|budget| budget.nominal),
    })
}
