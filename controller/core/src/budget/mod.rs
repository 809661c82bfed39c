//! Splits objectives over a call graph into set points.

mod dag;
mod paper;
mod slack;
mod split;

use std::collections::BTreeMap;
use std::time::Duration;

pub use dag::{Dag, Link};
use trimtab_graph::{Graph, OperationId, Warning};

pub(crate) use self::split::Nominal;
use self::split::Split;
use crate::units::{Millis, seconds};
use crate::{Objective, PolicyKind, Settings};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Budget {
    /// For the mean response time, callees included.
    pub set_point: Duration,
    /// For the mean local time; under `trim`, local time plus wait.
    pub local_set_point: Duration,
    /// The time at rest that `local_set_point` stands beside.
    pub nominal: Duration,
}

impl Budget {
    /// The set point that `policy` steers to.
    pub(crate) fn set_point_of(&self, policy: PolicyKind) -> Duration {
        if policy == PolicyKind::Neptune { self.set_point } else { self.local_set_point }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Budgets {
    /// Only operations that an objective reaches.
    pub operations: BTreeMap<OperationId, Budget>,
    pub warnings: Vec<Warning>,
}

/// A graph whose local times and waits are nominal, with the objective of each operation that has one.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub graph: Graph,
    pub objectives: BTreeMap<OperationId, Objective>,
}

impl Model {
    /// The split that `policy` starts from.
    pub fn budgets(&self, policy: PolicyKind, settings: &Settings) -> Budgets {
        let rule = match policy {
            PolicyKind::Neptune => paper::Objectives::OwnWins,
            PolicyKind::NeptunePlus => paper::Objectives::TightestWins,
            _ => {
                return self.budgets_aiming(
                    settings,
                    |_| None,
                    |_, objective, nominal| {
                        let limit = objective.limit.as_secs_f64();
                        limit.min(nominal.fixed + settings.alpha * (limit - nominal.fixed))
                    },
                );
            }
        };
        self.collect(settings, |dag, objectives| paper::split(&self.graph, dag, objectives, settings, rule))
    }

    /// The split of `trim`, with `aim` giving the set point of each operation that has an objective, and `cpu`
    /// the CPU time of a visit, in seconds, where that is known.
    pub(crate) fn budgets_aiming(
        &self,
        settings: &Settings,
        cpu: impl Fn(&OperationId) -> Option<f64>,
        aim: impl Fn(&OperationId, Objective, Nominal) -> f64,
    ) -> Budgets {
        self.collect(settings, |dag, objectives| slack::split(&self.graph, dag, objectives, settings, &cpu, &aim))
    }

    /// Operations that nothing calls and that have no objective, so that no budget starts from them. Jobs need none.
    pub fn entry_points_without_objective(&self) -> Vec<&OperationId> {
        let called = Dag::whole(&self.graph).called;
        let entries = self.graph.operations.iter().zip(called).filter(|(it, called)| !called && !it.is_job);
        entries.map(|(operation, _)| &operation.id).filter(|id| !self.objectives.contains_key(id)).collect()
    }

    fn collect(&self, settings: &Settings, rule: impl Fn(&Dag, &[Option<Objective>]) -> Split) -> Budgets {
        let dag = Dag::synchronous(&self.graph);
        let ids = || self.graph.operations.iter().map(|operation| &operation.id);
        let objectives: Vec<Option<Objective>> = ids()
            .zip(&dag.called)
            .map(|(id, &called)| {
                self.objectives.get(id).copied().filter(|_| !(called && settings.root_objectives_only))
            })
            .collect();
        let split = rule(&dag, &objectives);

        let mut budgets = Budgets::default();
        for (at, id) in ids().enumerate() {
            budgets.warnings.extend(objectives[at].and_then(|objective| unreachable(id, objective, split.nominal[at])));
            if let Some(share) = split.shares[at] {
                let budget = Budget {
                    set_point: seconds(share.set_point),
                    local_set_point: seconds(share.local_set_point),
                    nominal: seconds(share.nominal),
                };
                budgets.operations.insert(id.clone(), budget);
            }
        }
        budgets
    }
}

fn unreachable(id: &OperationId, objective: Objective, nominal: Nominal) -> Option<Warning> {
    let limit = objective.limit.as_secs_f64();
    let cause = if nominal.external >= limit {
        format!("externals alone take {}, which leaves nothing", Millis(seconds(nominal.external)))
    } else if nominal.total > limit + 1e-9 {
        format!("its nominal time is {}", Millis(seconds(nominal.total)))
    } else {
        return None;
    };
    let message = format!("the objective {objective} of {id} is unreachable: {cause}");
    Some(Warning { code: "unreachable-objective", count: 1, message })
}
