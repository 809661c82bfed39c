//! What a solver is asked, and what it answers.

use std::time::Instant;

use crate::programme::{Domain, Programme, Row, Sum, Variable};

/// A programme with more choices than this stops at [`LARGE_GAP`]: the proof of the last percent takes the longest.
pub const MAX_EXACT_CHOICES: usize = 60;
/// So the plan is under 1% above the optimum.
const LARGE_GAP: f64 = 0.0099;

pub(crate) struct Task<'a> {
    pub programme: &'a Programme,
    /// It is minimised.
    pub objective: &'a Sum,
    /// A solution to beat, by its binary variables.
    pub start: Option<Vec<(Variable, f64)>>,
    pub deadline: Option<Instant>,
    /// The objective is a whole number, of which every unit counts.
    pub is_exact: bool,
}

pub(crate) enum Outcome {
    /// No solution has an objective under `bound`.
    Solved {
        values: Vec<f64>,
        bound: f64,
    },
    Infeasible,
    OutOfTime {
        bound: f64,
    },
}

impl Task<'_> {
    pub fn choices(&self) -> usize {
        self.programme.domains.iter().filter(|&&domain| domain == Domain::Binary).count()
    }

    pub fn gap(&self) -> f64 {
        if self.is_exact || self.choices() <= MAX_EXACT_CHOICES { 0.0 } else { LARGE_GAP }
    }

    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.programme.rows.iter().filter(|row| !row.sum.is_empty())
    }

    pub fn costs(&self) -> Vec<f64> {
        let mut costs = vec![0.0; self.programme.domains.len()];
        self.objective.iter().for_each(|(variable, cost)| costs[variable.0] = *cost);
        costs
    }
}
