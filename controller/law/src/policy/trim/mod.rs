//! The default policy: a fast loop on CPU counters, inside slow loops on traces. `docs/control.md` explains it.

mod alarm;
mod backlog;
mod climb;
mod demand;
mod fast;
mod goal;
mod lump;
mod queue;
mod reserve;
mod slow;
mod writes;

use std::collections::BTreeMap;
use std::time::Duration;

use trimtab_graph::{Name, OperationId};

use self::fast::{Fast, Signs};
use self::goal::{Goal, Request};
use self::slow::{Allowance, Mode, Slow};
use super::{Decision, PerContainer, Policy};
use crate::budget::{Budgets, Model, Nominal};
use crate::container::Container;
use crate::matching::Batch;
use crate::stack::Stack;
use crate::throttling::{Stall, extent};
use crate::units::seconds;
use crate::{Cores, Headroom, Learnt, Objective, Reason};

/// What was inherited about services and objectives that never show up is passed on for this long.
const INHERITANCE: Duration = Duration::from_secs(24 * 3600);

/// What the benchmark's ablation can take out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Part {
    /// Without it, a starved service raises only itself.
    Graph,
    /// Without them, every service may add the same delay: an even share of the tightest objective.
    LocalBudgets,
    /// Without it, budgets and head room keep their first values.
    SlowLoop,
}

#[derive(Default)]
pub struct Trim {
    goals: Vec<Goal>,
    loops: PerContainer<(Fast, Slow)>,
    without: Option<Part>,
    inherited: Learnt,
}

fn find_goal(goals: &[Goal], service: &Name, objective: Objective) -> Option<usize> {
    goals.iter().position(|goal| &goal.service == service && goal.objective == objective)
}

impl Trim {
    pub fn without(part: Part) -> Self {
        Self { without: Some(part), ..Self::default() }
    }

    fn count_towards_goal(&mut self, stack: &Stack, batch: &Batch) -> Option<()> {
        let (service, judged) = (&batch.operation.service, stack.judged(batch.operation)?);
        let goal = find_goal(&self.goals, service, judged.objective)?;
        let view = stack.services.get(service)?;
        let path = stack.throttling_of(|name| view.path.contains(name));
        let backlog = batch.containers.first().map(|&at| &self.loops.of(&stack.containers[at]).0.backlog);
        for visit in batch.visits.iter().filter(|visit| judged.covers(visit)) {
            let (from, to) = extent(visit);
            let unseen = backlog.filter(|_| visit.direct).map_or(0.0, |backlog| backlog.wait_at(from));
            let stall = path.iter().map(|each| each.between(from, to)).fold(Stall::default(), Stall::plus);
            if stall.was_capped {
                continue;
            }
            self.goals[goal].requests.push(Request {
                response: unseen + visit.response.saturating_add(visit.wait).as_secs_f64(),
                throttled: unseen + stall.seconds,
                weight: visit.weight,
            });
        }
        Some(())
    }

    /// The goals whose requests wait for a container.
    fn goals_of(&self, stack: &Stack, container: &Container) -> impl Iterator<Item = &Goal> {
        let waits =
            |goal: &&Goal| stack.services.get(&goal.service).is_some_and(|it| it.path.contains(&container.service));
        self.goals.iter().filter(waits)
    }

    /// Says so where an objective of a container's requests is out of CPU's reach.
    fn out_of_reach(&self, stack: &Stack, container: &Container) -> Option<Headroom> {
        self.goals_of(stack, container)
            .find_map(|goal| Some(Headroom::NotCpu { nominal: goal.unreachable?, set_point: goal.objective.limit }))
    }
}

impl Policy for Trim {
    fn budgets(&mut self, model: &Model, stack: &Stack) -> Budgets {
        let mut known = std::mem::take(&mut self.goals);
        for (id, &objective) in &model.objectives {
            if find_goal(&self.goals, &id.service, objective).is_none() {
                let kept = find_goal(&known, &id.service, objective).map(|at| known.swap_remove(at));
                let mut inherited = self.inherited.objectives.iter();
                let inherited = inherited.find(|each| each.service == id.service && each.objective == objective);
                let goal = kept.or_else(|| inherited.map(Goal::inheriting));
                self.goals.push(goal.unwrap_or_else(|| Goal::new(id.service.clone(), objective)));
            }
        }
        let cpu: BTreeMap<&Name, f64> =
            stack.containers.iter().map(|each| (&each.service, self.loops.of(each).1.claim())).collect();
        let mut budgets = model.budgets_aiming(
            &stack.settings,
            |id: &OperationId| (!cpu.is_empty()).then(|| cpu.get(&id.service).copied().unwrap_or(0.0)),
            |id, objective, nominal| {
                find_goal(&self.goals, &id.service, objective)
                    .map_or(nominal.total, |at| self.goals[at].set_point(nominal))
            },
        );
        if self.without == Some(Part::LocalBudgets) {
            let slack = |goal: &Goal| {
                let services = stack.services.get(&goal.service).map_or(1, |view| view.path.len());
                seconds(goal.set_point(Nominal::default()) / services as f64)
            };
            let even = self.goals.iter().map(slack).min().unwrap_or_default();
            budgets.operations.values_mut().for_each(|each| each.local_set_point = each.nominal.saturating_add(even));
        }
        budgets
    }

    fn learn(&mut self, stack: &Stack, batches: &[Batch]) {
        let adapts = self.without != Some(Part::SlowLoop);
        for batch in batches {
            if adapts {
                self.count_towards_goal(stack, batch);
            }
            for container in batch.containers.iter().map(|&at| &stack.containers[at]) {
                let (fast, slow) = self.loops.of(container);
                if let Some(&learnt) = self.inherited.services.get(&container.service) {
                    slow.inherit(learnt);
                }
                slow.count(stack, container, batch, fast);
            }
        }
        self.goals.iter_mut().for_each(|goal| goal.step(stack.now.as_secs_f64()));
        for container in &stack.containers {
            let mode = self.out_of_reach(stack, container).map_or(Mode::Steer, |_| Mode::Hold);
            let (fast, slow) = self.loops.of(container);
            slow.step(stack.now, fast, if adapts { mode } else { Mode::Off });
        }
    }

    fn decide(&mut self, stack: &Stack) -> Vec<Decision> {
        self.loops.forget_departed(stack);
        let watch = |container| {
            let reserve = self.goals_of(stack, container).map(|goal| goal.reserve.share()).fold(0.0, f64::max);
            let (fast, slow) = self.loops.of(container);
            let (allowance, headroom) = slow.allowance(stack, container);
            let allowance = Allowance { reserve: reserve.max(allowance.reserve), ..allowance };
            (allowance, headroom, fast.watch(container, allowance))
        };
        let watched: Vec<_> = stack.containers.iter().map(watch).collect();

        // A burst starves a chain one service after another, and the delays add up. So the whole path rises at once.
        let surging = stack.containers.iter().zip(&watched).filter(|_| self.without != Some(Part::Graph));
        let surging: Vec<_> = surging
            .filter_map(|(each, (.., signs))| Some((signs.surge?, stack.services.get(&each.service)?)))
            .collect();
        let callers_surge = |container: &Container| {
            let callers = surging.iter().filter(|(_, view)| view.downstream.contains(&container.service));
            callers.map(|(surge, _)| *surge).max_by(|one, other| one.factor.total_cmp(&other.factor))
        };

        let decide = |(container, (allowance, headroom, signs)): (&Container, (_, _, Signs))| {
            let headroom = match headroom {
                Headroom::Budget { .. } => self.out_of_reach(stack, container).unwrap_or(headroom),
                _ => headroom,
            };
            let (fast, _) = self.loops.of(container);
            let Some(demand) = fast.demand().filter(|_| stack.has_counters(container)) else {
                return Decision { quota: container.bounds.ceiling, reason: Reason::NoCounters };
            };
            let (quota, reason) = if let Some(surge) = signs.surge {
                (fast.follow(container, surge), Reason::Surge { factor: surge.factor })
            } else if let Some(surge) = callers_surge(container) {
                (fast.follow(container, surge), Reason::CallerSurge)
            } else if let Some(spell) = signs.starved_for {
                (fast.probe(container), Reason::Starved { throttled_for: seconds(spell) })
            } else {
                let tracking = Reason::Tracking { demand: Cores(demand), headroom };
                match fast.track(container, allowance) {
                    Some(quota) => (quota, tracking),
                    None if fast.is_held() || container.reason.is_at_bound() => {
                        (container.quota.0, container.reason.clone())
                    }
                    None => (container.quota.0, tracking),
                }
            };
            Decision { quota: Cores(quota), reason }
        };
        stack.containers.iter().zip(watched).map(decide).collect()
    }

    fn learnt(&self, stack: &Stack) -> Option<Learnt> {
        let mut learnt = if stack.now < INHERITANCE { self.inherited.clone() } else { Learnt::default() };
        learnt.objectives.retain(|each| find_goal(&self.goals, &each.service, each.objective).is_none());
        learnt.objectives.extend(self.goals.iter().map(Goal::learnt));
        let of_container = |each: &Container| Some((each.service.clone(), self.loops.get(each)?.1.learnt()?));
        let mut services: Vec<_> = stack.containers.iter().filter_map(of_container).collect();
        // Of a service's replicas the most careful comes last, and so is kept.
        services.sort_by(|one, other| one.1.correction.total_cmp(&other.1.correction));
        learnt.services.extend(services);
        Some(learnt)
    }

    fn inherit(&mut self, learnt: Learnt) {
        self.inherited = learnt;
    }
}
