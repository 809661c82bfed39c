//! Solves one community against a deadline: most work on GPUs, then least delay.

use std::time::Instant;

use crate::community::Community;
use crate::model::Model;
use crate::programme::Relation::AtMost;
use crate::programme::{Sum, evaluate};
use crate::routing::{GPU_SLACK, ROUNDING, Routed};
use crate::search::{self, DisruptionGoal};
use crate::solver::{MAX_EXACT_CHOICES, Outcome, Task};
use crate::{Error, Placement, Solver, diagnosis};

const ROUTED_PROPOSALS: usize = 6;
/// A solver's tolerances leave up to this much of a gap that it has closed.
const NO_GAP: f64 = 1e-4;

pub struct Optimizer<'a> {
    pub community: &'a Community<'a>,
    pub solver: Solver,
    pub deadline: Instant,
}

impl Optimizer<'_> {
    /// Returns the gap too, and binds `model` to the load on GPUs.
    pub fn least_delay(&self, model: &mut Model) -> Result<(Routed, f64), Error> {
        let (mut best, mut gpu_gap) = (self.search()?, 0.0);
        if !model.gpu_shortfall().is_empty() {
            let bound = self.improve(model, &model.gpu_shortfall(), 0.4, &mut best)?;
            let load = best.as_ref().ok_or_else(|| self.out_of_time())?.gpu_load;
            model.programme.require(model.gpu_shortfall(), AtMost, -load * (1.0 - GPU_SLACK));
            gpu_gap = gap(-load, bound);
        }
        let bound = self.improve(model, &model.delay(), 1.0, &mut best)?;
        let mut best = best.ok_or_else(|| self.out_of_time())?;
        best.drop_idle_instances(self.community);
        let gap = gap(best.delay, bound.max(0.0)).max(gpu_gap);
        Ok((best, gap))
    }

    /// With calls the solver seldom does better than the search, which then gets more of the time.
    fn search(&self) -> Result<Option<Routed>, Error> {
        let (searching, mut best) = (Optimizer { deadline: self.after(0.7), ..*self }, None);
        for seed in 0..if self.community.problem.has_calls() { 8 } else { 2 } {
            let began = Instant::now();
            for placement in searching.proposals(None, seed, 0.9).into_iter().take(ROUTED_PROPOSALS) {
                self.consider(placement, &mut best)?;
                if Instant::now() > searching.deadline && best.is_some() {
                    break;
                }
            }
            if Instant::now() + began.elapsed() > searching.deadline {
                break;
            }
        }
        Ok(best)
    }

    /// Gives the solver this share of the time, and returns its bound on `objective`.
    fn improve(&self, model: &Model, objective: &Sum, time: f64, best: &mut Option<Routed>) -> Result<f64, Error> {
        let (start, deadline) = (best.as_ref().map(|best| model.assignment(&best.placement)), Some(self.after(time)));
        match self.solver.solve(&Task { programme: &model.programme, objective, start, deadline, is_exact: false })? {
            Outcome::Solved { values, bound } => {
                let is_routed = self.consider(model.placement(&values), best)?;
                if best.is_none() {
                    let why = "rounding broke a limit; look for sizes, loads or times that differ a millionfold";
                    return Err(Error::Solver(why.into()));
                }
                // Its own routes may have used the slack on the GPUs, which is no gap.
                Ok(if is_routed && gap(evaluate(objective, &values), bound) == 0.0 { f64::INFINITY } else { bound })
            }
            Outcome::OutOfTime { bound } => Ok(bound),
            Outcome::Infeasible if best.is_some() => Ok(f64::NEG_INFINITY),
            Outcome::Infeasible => Err(diagnosis::find_shortage(self.community, self.solver, self.deadline)),
        }
    }

    /// Says whether it keeps the limits.
    fn consider(&self, placement: Placement, best: &mut Option<Routed>) -> Result<bool, Error> {
        let Some(routed) = Routed::new(self.community, placement)? else { return Ok(false) };
        if best.as_ref().is_none_or(|best| routed.beats(best)) {
            *best = Some(routed);
        }
        Ok(true)
    }

    /// None for a small community, where the solver needs no help.
    pub fn proposals(&self, goal: Option<DisruptionGoal>, seed: u64, time: f64) -> Vec<Placement> {
        let is_small = self.community.candidates().len() <= MAX_EXACT_CHOICES;
        if is_small { Vec::new() } else { search::propose(self.community, goal, seed, self.after(time)) }
    }

    /// When this share of the time that is left has passed.
    pub fn after(&self, share: f64) -> Instant {
        let now = Instant::now();
        now + self.deadline.saturating_duration_since(now).mul_f64(share)
    }

    fn out_of_time(&self) -> Error {
        Error::OutOfTime(self.community.problem.node_names(self.community.nodes.iter().copied()))
    }
}

/// How far `value` may be from the optimum, as a share of the larger of itself and its bound.
fn gap(value: f64, bound: f64) -> f64 {
    let gap = (value - bound) / value.abs().max(bound.abs());
    if value - bound < ROUNDING || gap < NO_GAP { 0.0 } else { gap.min(1.0) }
}
