//! The two loops of `trim` as policies of their own, for a cluster.

use std::collections::{BTreeMap, BTreeSet};

use trimtab_graph::Name;

use super::fast_loop::{FastLoop, Inputs};
use super::slow_loop::SlowLoop;
use crate::allowance::WIDE;
use crate::budget::{Budgets, Model};
use crate::cluster::{Guidance, Remote, TIMEOUT};
use crate::container::Container;
use crate::estimates::Estimates;
use crate::matching::Batch;
use crate::policy::{Decision, Policy};
use crate::stack::Stack;
use crate::{Headroom, Learnt};

/// The fast loop, on the allowances that the coordinator sends.
#[derive(Default)]
pub struct AgentPolicy(FastLoop);

impl Policy for AgentPolicy {
    fn budgets(&mut self, _: &Model, _: &Stack) -> Budgets {
        Budgets::default()
    }

    fn learn(&mut self, _: &Stack, _: &[Batch]) {}

    fn decide(&mut self, stack: &Stack) -> Vec<Decision> {
        self.0.decide(stack, |container| {
            let Some((given_at, guidance)) = &container.guidance else {
                return Inputs { allowance: WIDE, headroom: Headroom::Alone, downstream: None };
            };
            let (allowance, headroom) = if stack.now < *given_at + TIMEOUT {
                (guidance.allowance, guidance.headroom)
            } else {
                (guidance.allowance.widened(), Headroom::Alone)
            };
            Inputs { allowance, headroom, downstream: Some(&guidance.downstream) }
        })
    }

    fn estimates<'a>(&'a self, container: &'a Container) -> Estimates<'a> {
        self.0.estimates(container)
    }

    fn learnt(&self, _: &Stack) -> Option<Learnt> {
        Some(Learnt { bursts: self.0.learnt(), ..Learnt::default() })
    }

    fn inherit(&mut self, learnt: Learnt) {
        self.0.inherit(&learnt.bursts);
    }
}

/// The slow loop, on the estimates that the agents send.
#[derive(Default)]
pub struct CoordinatorPolicy(SlowLoop);

fn remote_estimates(container: &Container) -> Estimates<'_> {
    container.remote.as_ref().map(Remote::estimates).unwrap_or_default()
}

impl Policy for CoordinatorPolicy {
    fn budgets(&mut self, model: &Model, stack: &Stack) -> Budgets {
        self.0.budgets(model, stack)
    }

    fn learn(&mut self, stack: &Stack, batches: &[Batch]) {
        self.0.learn(stack, batches, remote_estimates);
    }

    fn decide(&mut self, _: &Stack) -> Vec<Decision> {
        Vec::new()
    }

    fn estimates<'a>(&'a self, container: &'a Container) -> Estimates<'a> {
        remote_estimates(container)
    }

    fn guidance(&mut self, stack: &Stack) -> BTreeMap<Name, Vec<Guidance>> {
        let placed = || stack.containers.iter().filter_map(|each| Some((&each.remote.as_ref()?.node, each)));
        let mut hosts: BTreeMap<&Name, BTreeSet<&Name>> = BTreeMap::new();
        for (node, container) in placed() {
            hosts.entry(&container.service).or_default().insert(node);
        }
        let mut guidance: BTreeMap<Name, Vec<Guidance>> = BTreeMap::new();
        for (node, container) in placed() {
            let view = stack.services.get(&container.service);
            // Word of a surge on another node may be lost, so a container has to be able to see that one itself.
            let is_elsewhere = |caller: &Name| hosts.get(caller).is_some_and(|all| all.iter().any(|it| *it != node));
            let is_first = view.is_none_or(|view| view.is_first || view.callers.iter().any(is_elsewhere));
            let is_here = |service: &&Name| hosts.get(service).is_some_and(|all| all.contains(node));
            let (allowance, headroom) = self.0.allowance(stack, container, is_first);
            guidance.entry(node.clone()).or_default().push(Guidance {
                id: container.spec.id.clone(),
                service: container.service.clone(),
                allowance,
                headroom,
                urgency: container.urgency.clone(),
                is_entry: view.is_some_and(|view| view.is_entry),
                downstream: view.iter().flat_map(|view| &view.downstream).filter(is_here).cloned().collect(),
            });
        }
        guidance
    }

    fn learnt(&self, stack: &Stack) -> Option<Learnt> {
        Some(self.0.learnt(stack))
    }

    fn inherit(&mut self, learnt: Learnt) {
        self.0.inherited = learnt;
    }
}
