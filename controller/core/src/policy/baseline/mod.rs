//! The policies that `trim` is measured against. They are blind to latency, and see one container at a time.

mod captain;
mod k8s;
mod rule;
mod vpa;

pub use self::captain::Captain;
pub use self::k8s::K8s;
use self::rule::Rule;
pub use self::vpa::Vpa;
use super::interface::{Decision, Policy};
use super::kind::PolicyKind;
use super::per_container::PerContainer;
use crate::budget::{Budgets, Model};
use crate::container::Container;
use crate::counters::Sample;
use crate::matching::Batch;
use crate::settings::Baselines;
use crate::stack::Stack;
use crate::{Cores, Reason, Settings};

#[derive(Default)]
pub struct Baseline<R>(PerContainer<(R, Option<Cores>)>);

impl<R: Rule> Policy for Baseline<R> {
    /// Only for show: no baseline reads them.
    fn budgets(&mut self, model: &Model, stack: &Stack) -> Budgets {
        model.budgets(PolicyKind::Trim, &stack.settings)
    }

    fn learn(&mut self, _: &Stack, _: &[Batch]) {}

    fn decide(&mut self, stack: &Stack) -> Vec<Decision> {
        self.0.forget_departed(stack);
        let Settings { baselines, .. } = &stack.settings;
        let decide = |container: &Container| {
            let (rule, wanted) = self.0.of(container);
            *wanted =
                container.sample.and_then(|sample| rule.step(sample, container, baselines)).map(Cores).or(*wanted);
            if stack.has_counters(container) {
                Decision { quota: wanted.unwrap_or(container.bounds.ceiling), reason: Reason::Baseline }
            } else {
                Decision { quota: container.bounds.ceiling, reason: Reason::NoCounters }
            }
        };
        stack.containers.iter().map(decide).collect()
    }
}

/// Every container keeps its ceiling.
#[derive(Default)]
pub struct Fixed;

impl Rule for Fixed {
    fn step(&mut self, _: Sample, container: &Container, _: &Baselines) -> Option<f64> {
        Some(container.bounds.ceiling.0)
    }
}
