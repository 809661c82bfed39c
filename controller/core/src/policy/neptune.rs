//! The PI controller of the paper's Algorithm 1, one for each container.
//!
//! ```text
//! e     = 1 / set_point − 1 / time
//! level = level + gain_i · e + gain_p · (e − e_previous)
//! cores = clamp(level, min_cpus, max_cpus)
//! ```
//!
//! `level` is the paper's `P + I`, written as a change from the step before. `time` is the mean local time under
//! `neptune-plus`, and the mean response time under `neptune`. `pi.max_step` and `pi.anti_windup` come from the
//! authors' simulator and are not in the paper.

use std::time::Duration;

use super::interface::{Decision, Policy};
use super::kind::PolicyKind;
use super::per_container::PerContainer;
use crate::budget::{Budgets, Model};
use crate::container::Container;
use crate::matching::Batch;
use crate::stack::Stack;
use crate::units::seconds;
use crate::{Cores, Reason};

/// With no visits for this long the controller is blind, and lets go.
const VISIT_TIMEOUT: Duration = Duration::from_secs(60);
/// Keeps the error finite.
const MIN_TIME: f64 = 1e-6;

pub struct Neptune {
    kind: PolicyKind,
    loops: PerContainer<Loop>,
}

#[derive(Default)]
struct Loop {
    /// Weighted sums over the visits since the last step.
    weight: f64,
    time: f64,
    set_point: f64,
    visited_at: Option<Duration>,
    stepped_at: Option<Duration>,
    previous_error: f64,
    /// `P + I`, and the quota that it was last bounded to.
    level: Option<(f64, Cores)>,
}

impl Neptune {
    pub fn new(kind: PolicyKind) -> Self {
        Self { kind, loops: PerContainer::default() }
    }
}

impl Policy for Neptune {
    fn budgets(&mut self, model: &Model, stack: &Stack) -> Budgets {
        model.budgets(self.kind, &stack.settings)
    }

    fn learn(&mut self, stack: &Stack, batches: &[Batch]) {
        for batch in batches {
            let Some(budget) = stack.budgets.operations.get(batch.operation) else { continue };
            for &at in &batch.containers {
                let state = self.loops.of(&stack.containers[at]);
                state.visited_at = Some(stack.now);
                for visit in &batch.visits {
                    state.weight += visit.weight;
                    state.time += visit.weight * self.kind.steered_time(visit).as_secs_f64();
                    state.set_point += visit.weight * budget.set_point_of(self.kind).as_secs_f64();
                }
            }
        }
    }

    fn decide(&mut self, stack: &Stack) -> Vec<Decision> {
        self.loops.forget_departed(stack);
        stack.containers.iter().map(|container| self.loops.of(container).decide(stack, container)).collect()
    }
}

impl Loop {
    fn decide(&mut self, stack: &Stack, container: &Container) -> Decision {
        if self.visited_at.is_none_or(|at| at + VISIT_TIMEOUT < stack.now) {
            *self = Loop::default();
            let has_no_budget = stack.services.get(&container.service).is_some_and(|view| view.budget.is_none());
            let reason = if has_no_budget { Reason::NoBudget } else { Reason::NoVisits };
            return Decision { quota: container.bounds.ceiling, reason };
        }
        let pi = &stack.settings.pi;
        if self.weight <= 0.0 || self.stepped_at.is_some_and(|at| stack.now < at + pi.period.0) {
            return Decision { quota: container.quota, reason: container.reason.clone() };
        }

        let (time, set_point) = (self.time / self.weight, self.set_point / self.weight);
        (self.weight, self.time, self.set_point, self.stepped_at) = (0.0, 0.0, 0.0, Some(stack.now));
        let error = set_point.max(MIN_TIME).recip() - time.max(MIN_TIME).recip();
        let error_change = error - std::mem::replace(&mut self.previous_error, error);
        let reason = Reason::Steering { time: seconds(time), set_point: seconds(set_point) };
        if stack.in_grace(container) {
            return Decision { quota: container.quota, reason };
        }

        let service = stack.settings.services.get(&*container.service);
        let gain_p = service.and_then(|service| service.gain_p).unwrap_or(pi.gain_p);
        let gain_i = service.and_then(|service| service.gain_i).unwrap_or(pi.gain_i);
        let (level, asked) = self.level.unwrap_or((container.applied.0, container.applied));
        // Rounding up is no refusal. Starting from the rounded quota would swallow every small cut.
        let Cores(granted) = if asked.round_up() == container.applied { asked } else { container.applied };
        let level = if pi.anti_windup { granted } else { level } + gain_i * error + gain_p * error_change;
        let quota = Cores(pi.max_step.map_or(level, |step| level.max(granted / step).min(granted * step)));
        self.level = Some((level, container.bounds.clamp(quota)));
        Decision { quota, reason }
    }
}
