//! The second step: fewest migrations, then fewest instances, at a somewhat longer delay.

use crate::model::Model;
use crate::optimizer::Optimizer;
use crate::programme::Relation::{AtLeast, AtMost};
use crate::programme::{Sum, evaluate};
use crate::routing::{ROUNDING, Routed};
use crate::search::DisruptionGoal;
use crate::solver::{Outcome, Task};
use crate::{Error, Placement};

const TOLERATED_DELAY: f64 = 1.3;

/// Also says whether it is proven that no plan disrupts less.
pub fn least(
    optimizer: &Optimizer,
    mut model: Model,
    current: &Placement,
    fastest: Routed,
) -> Result<(Routed, bool), Error> {
    let goal = DisruptionGoal { current, max_delay: fastest.delay * TOLERATED_DELAY };
    model.programme.require(model.delay(), AtMost, goal.max_delay * (1.0 + ROUNDING));
    let mut best = fastest;
    // What runs now comes first, so that a lack of time never moves what could have stayed.
    let staying = current.iter().filter(|instance| model.hosts.contains_key(instance)).copied().collect();
    for placement in [staying].into_iter().chain(optimizer.proposals(Some(goal), 0, 0.5)) {
        consider(optimizer, goal, placement, &mut best)?;
    }

    let (weight, mut is_proven) = (2.0 * (model.hosts.len() + current.len()) as f64, true);
    // With no more added than removed, the additions are the migrations; and the other way round.
    for (size, added, kept, time) in [(AtMost, weight + 1.0, 1.0, 0.5), (AtLeast, 1.0, 1.0 - weight, 1.0)] {
        let mut programme = model.programme.clone();
        programme.require(model.hosts.values().map(|&host| (host, 1.0)), size, current.len() as f64);
        let cost = |(instance, &host)| (host, if current.contains(instance) { kept } else { added });
        let objective: Sum = model.hosts.iter().map(cost).collect();
        let (start, deadline) = (Some(model.assignment(&best.placement)), Some(optimizer.after(time)));
        let task = Task { programme: &programme, objective: &objective, start, deadline, is_exact: true };
        match optimizer.solver.solve(&task)? {
            Outcome::Solved { values, bound } => {
                is_proven &= evaluate(&objective, &values) - bound < 0.99;
                consider(optimizer, goal, model.placement(&values), &mut best)?;
            }
            Outcome::Infeasible => {}
            Outcome::OutOfTime { .. } => is_proven = false,
        }
        if best.placement.is_subset(current) {
            break;
        }
    }
    Ok((best, is_proven))
}

fn consider(optimizer: &Optimizer, goal: DisruptionGoal, placement: Placement, best: &mut Routed) -> Result<(), Error> {
    let disruption = |placement: &Placement| {
        let migrations = placement.difference(goal.current).count().min(goal.current.difference(placement).count());
        (migrations, placement.len())
    };
    if disruption(&placement) < disruption(&best.placement)
        && let Some(routed) = Routed::new(optimizer.community, placement)?
        && routed.delay <= goal.max_delay * (1.0 + 2.0 * ROUNDING) + ROUNDING
        && routed.loads_gpus_as_much_as(best)
    {
        *best = routed;
    }
    Ok(())
}
