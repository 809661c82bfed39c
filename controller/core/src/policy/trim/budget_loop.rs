//! Turns one container's local set point into the delay that its quota may cause.
//!
//! That delay is the budget less the nominal time. The fast loop turns it into head room by a model of the queue. Where
//! the visits show that the model does not fit, this loop multiplies that head room until they are within the budget.

use std::collections::BTreeSet;
use std::time::Duration;

use trimtab_graph::Visit;

use super::recent_mean::RecentMean;
use super::tuning::TUNING;
use crate::allowance::{Allowance, BurstAllowance, WIDE};
use crate::budget::Budget;
use crate::container::Container;
use crate::estimates::{Estimates, accept_wait};
use crate::learnt::OfService;
use crate::matching::Batch;
use crate::reason::Headroom;
use crate::stack::Stack;
use crate::throttling::{MEMORY, extent};

/// Keeps a claim and a slack above zero, in seconds.
const MIN_TIME: f64 = 1e-5;

/// Weighted sums over the visits since the last step.
#[derive(Default)]
struct Totals {
    visits: f64,
    weight: f64,
    local: f64,
    /// The delay that throttling added, and the delay that the budgets allowed.
    delay: f64,
    slack: f64,
    /// Visits that throttling alone took well over their budget.
    late: f64,
}

#[derive(Default)]
pub struct BudgetLoop {
    visited_at: Option<Duration>,
    /// The number of seconds in which visits began, and the latest of those seconds on the wall clock.
    traced_seconds: u64,
    recent_seconds: BTreeSet<u64>,
    /// The share of the seconds in which it was not idle.
    active: RecentMean,
    stepped_at: Duration,
    totals: Totals,
    /// The logarithm of the factor on the head room.
    correction: f64,
    cpu_per_visit: Option<f64>,
    visits_so_far: f64,
    claim: Option<f64>,
}

fn slack(budget: &Budget) -> f64 {
    budget.local_set_point.saturating_sub(budget.nominal).as_secs_f64().max(MIN_TIME)
}

impl BudgetLoop {
    /// Has no effect once it has had visits of its own.
    pub fn inherit(&mut self, learnt: OfService) {
        if self.visited_at.is_none() {
            self.correction = learnt.correction.clamp(0.0, TUNING.max_correction);
            self.claim = Some(learnt.claim_seconds.clamp(MIN_TIME, 1e3));
        }
    }

    pub fn learnt(&self) -> Option<OfService> {
        Some(OfService { correction: self.correction, claim_seconds: self.claim? })
    }

    /// Spans are exported some seconds' worth at a time, so visits count by when they began. Bursts in the grace period
    /// are not recorded, so its visits are no evidence of them.
    fn count_seconds(&mut self, stack: &Stack, container: &Container, batch: &Batch) {
        let grace_end = container.since + stack.settings.grace.0;
        let is_late_enough = |visit: &&&Visit| grace_end + stack.wall.0.saturating_sub(visit.started.0) <= stack.now;
        for visit in batch.visits.iter().filter(is_late_enough) {
            self.traced_seconds += u64::from(self.recent_seconds.insert(visit.started.0.as_secs()));
        }
        let now = stack.wall.0.as_secs() as f64;
        self.recent_seconds.retain(|&second| (now - second as f64).abs() <= MEMORY);
    }

    pub fn count(&mut self, stack: &Stack, container: &Container, batch: &Batch, estimates: Estimates) {
        self.count_seconds(stack, container, batch);
        if self.visited_at.replace(stack.now).is_none_or(|at| at + TUNING.silence < stack.now) {
            self.stepped_at = stack.now.saturating_sub(Duration::from_secs(1));
        }
        let (budget, totals) = (stack.budgets.operations.get(batch.operation), &mut self.totals);
        for visit in &batch.visits {
            totals.visits += 1.0;
            totals.weight += visit.weight;
            totals.local += visit.weight * budget.map_or(visit.local, |it| visit.local.min(it.nominal)).as_secs_f64();

            let (from, to) = extent(visit);
            let stall = container.throttling.between(from, to);
            let Some(budget) = budget.filter(|_| !stall.was_capped) else { continue };
            let excess = visit.local.saturating_add(visit.wait).as_secs_f64() - budget.nominal.as_secs_f64();
            // Time that is high without throttling (a lock, a disk, a sleep) cannot be bought with CPU.
            let delay = accept_wait(&[estimates], visit, budget.nominal) + excess.clamp(-stall.seconds, stall.seconds);
            totals.delay += visit.weight * delay;
            totals.slack += visit.weight * slack(budget);
            totals.late += visit.weight * f64::from(delay > 1.5 * slack(budget));
        }
    }

    /// Call it once a second.
    pub fn step(&mut self, now: Duration, estimates: Estimates, corrects: bool) {
        self.active.add(f64::from(estimates.demand > TUNING.idle.0), 1.0);
        if self.totals.visits < TUNING.step_visits.into() || now < self.stepped_at + TUNING.step {
            return;
        }
        let totals = std::mem::take(&mut self.totals);
        let rate = totals.weight / now.saturating_sub(std::mem::replace(&mut self.stepped_at, now)).as_secs_f64();
        // Background work is in the demand too, but a visit's CPU is seldom more than its local time.
        let cpu = (estimates.demand / rate).min(totals.local / totals.weight);
        // The first step often divides all of the demand by a few visits, so steps are weighted by their visits.
        self.visits_so_far += totals.visits;
        let gain = (totals.visits / self.visits_so_far).max(TUNING.cpu_gain);
        let cpu = *self.cpu_per_visit.insert(self.cpu_per_visit.map_or(cpu, |old| old + gain * (cpu - old)));
        // The claim takes minutes to follow, so that a service that turns costly does not squeeze its callers.
        let claim = cpu.min(estimates.burstiness).max(MIN_TIME);
        self.claim = Some(self.claim.map_or(claim, |old| old * (claim / old).powf(TUNING.claim_gain)));
        // Queueing makes only a few visits late.
        if corrects && totals.late > TUNING.misfit_share * totals.weight {
            self.correction = (self.correction + TUNING.correction_rise).min(TUNING.max_correction);
        } else if totals.delay < totals.slack / 2.0 {
            self.correction = (self.correction - TUNING.correction_fall).max(0.0);
        }
    }

    /// The seconds of CPU a visit by which the slack is split, once it has had visits.
    pub fn claim(&self) -> Option<f64> {
        self.claim
    }

    pub fn allowance(&self, stack: &Stack, container: &Container, is_first: bool) -> (Allowance, Headroom) {
        let bursts = BurstAllowance { traced_seconds: self.traced_seconds, ..WIDE.bursts };
        // A service that is idle has no traces to send.
        let is_silent = |at| at + TUNING.silence < stack.now && self.active.is_mostly_true();
        if self.visited_at.is_none_or(is_silent) {
            return (Allowance { bursts, cpu_per_visit: self.cpu_per_visit, ..WIDE }, Headroom::NoTraces);
        }
        let view = stack.services.get(&container.service);
        let (tolerance, budget_share, factor) = if is_first {
            (TUNING.first_tolerance, TUNING.first_budget_share, 1.0)
        } else {
            (TUNING.tolerance, 1.0, TUNING.downstream_factor)
        };
        let (tolerance, cpu_per_visit) = (tolerance.as_secs_f64(), self.cpu_per_visit);
        let traced = Allowance { reserve: 0.0, tolerance, is_first, is_traced: true, cpu_per_visit, bursts, ..WIDE };
        let Some(budget) = view.and_then(|view| view.budget) else {
            return (Allowance { delay: TUNING.delay_without_objective.as_secs_f64(), ..traced }, Headroom::NoBudget);
        };
        let (delay, correction) = (budget_share * slack(&budget), factor * self.correction.exp());
        (Allowance { delay, correction, ..traced }, Headroom::Budget { set_point: budget.local_set_point })
    }
}
