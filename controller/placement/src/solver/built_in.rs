//! microlp, which is all Rust.

use std::time::Instant;

use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions, SolveOutcome};

use super::task::{Outcome, Task};
use crate::programme::{Domain, Relation, Variable};

pub fn solve(task: &Task) -> Result<Outcome, String> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let add = |(domain, cost): (&Domain, f64)| match domain {
        Domain::Share => problem.add_var(cost, (0.0, 1.0)),
        Domain::Binary => problem.add_binary_var(cost),
        Domain::One => problem.add_var(cost, (1.0, 1.0)),
    };
    let variables: Vec<_> = task.programme.domains.iter().zip(task.costs()).map(add).collect();
    let translate = |terms: &[(Variable, f64)]| {
        terms.iter().map(|&(variable, factor)| (variables[variable.0], factor)).collect::<Vec<_>>()
    };
    for row in task.rows() {
        let comparison = match row.relation {
            Relation::AtMost => ComparisonOp::Le,
            Relation::Equal => ComparisonOp::Eq,
            Relation::AtLeast => ComparisonOp::Ge,
        };
        problem.add_constraint(translate(&row.sum), comparison, row.limit);
    }
    let attempt = |is_plain: bool| {
        let mut options = SolveOptions::default();
        options.time_limit = task.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        (options.mip_gap, options.presolve) = (task.gap(), !is_plain);
        options.warm_start = task.start.as_deref().filter(|_| !is_plain).map(translate);
        problem.solve_with(options)
    };
    // Rounding can lead its simplex method into a dead end, which another path avoids.
    let outcome = match attempt(false) {
        Err(microlp::Error::InternalError(_)) => attempt(true),
        outcome => outcome,
    };
    match outcome {
        Ok(SolveOutcome::Solution(solution)) => Ok(Outcome::Solved {
            values: variables.iter().map(|&variable| solution.var_value(variable)).collect(),
            bound: solution.stats().best_bound.unwrap_or(f64::NEG_INFINITY),
        }),
        Ok(SolveOutcome::Interrupted(it)) => {
            Ok(Outcome::OutOfTime { bound: it.stats().best_bound.unwrap_or(f64::NEG_INFINITY) })
        }
        Err(microlp::Error::Infeasible) => Ok(Outcome::Infeasible),
        Err(microlp::Error::InternalError(_)) if task.start.is_some() => {
            Ok(Outcome::OutOfTime { bound: f64::NEG_INFINITY })
        }
        Err(error) => Err(error.to_string()),
    }
}
