//! Everything that a policy may know.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trimtab_graph::{Callee, Name, OperationId, Visit};

use crate::budget::{Budget, Budgets, Dag, Model};
use crate::container::Container;
use crate::throttling::Throttling;
use crate::units::seconds;
use crate::{Objective, Settings};

/// Counters older than this no longer show whether a container is starved.
const STALE_COUNTERS: Duration = Duration::from_secs(4);

#[derive(Default)]
pub(crate) struct Stack {
    pub now: Duration,
    pub settings: Settings,
    pub containers: Vec<Container>,
    pub model: Model,
    pub budgets: Budgets,
    pub services: BTreeMap<Name, ServiceView>,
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
        for own in operations.chunk_by(|one, other| one.id.service == other.id.service) {
            let name = &own[0].id.service;
            // A search from every service that spans can make up would take seconds.
            let is_steered = self.containers.iter().any(|container| &container.service == name)
                || own.iter().any(|each| model.objectives.contains_key(&each.id));
            let reach = |dag: &Dag| {
                let reached = is_steered.then(|| dag.reach(|at| &operations[at].id.service == name));
                let reached = operations.iter().zip(reached.unwrap_or_default());
                reached.filter(|(_, reached)| *reached).map(|(each, _)| each.id.service.clone())
            };
            let budgeted =
                own.iter().filter_map(|each| Some((budgets.operations.get(&each.id)?, each.visits.max(1) as f64)));
            let view = ServiceView {
                budget: weighted_budget(budgeted),
                is_entry: own.iter().any(|each| each.direct.saturating_mul(20) > each.visits),
                is_first: false,
                callers: BTreeSet::new(),
                path: reach(&waited_for).collect(),
                downstream: reach(&loaded).filter(|other| other != name).collect(),
            };
            self.services.insert(name.clone(), view);
        }
        for edge in &model.graph.edges {
            if let Callee::Operation(callee) = &edge.to
                && let Some(view) = self.services.get_mut(&callee.service)
            {
                view.callers.insert(edge.from.service.clone());
            }
        }
        let is_unmanaged = |name: &Name| self.containers.iter().all(|container| &container.service != name);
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

    pub fn judged(&self, operation: &OperationId) -> Option<Judged> {
        let objective = *self.model.objectives.get(operation)?;
        Some(Judged { objective, only_direct: self.services.get(&operation.service)?.is_entry })
    }

    /// The histories of the containers of some services.
    pub fn throttling_of(&self, is_chosen: impl Fn(&Name) -> bool) -> Vec<&Throttling> {
        self.containers.iter().filter(|each| is_chosen(&each.service)).map(|each| &each.throttling).collect()
    }
}

/// The objective that an operation's visits count towards.
#[derive(Clone, Copy)]
pub(crate) struct Judged {
    pub objective: Objective,
    only_direct: bool,
}

impl Judged {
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
