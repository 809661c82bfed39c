//! Plans all communities, side by side.

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::communities::communities;
use crate::community::Community;
use crate::model::Model;
use crate::optimizer::Optimizer;
use crate::{CommunityPlan, Error, Plan, Problem, Solver, diagnosis, disruption};

/// So that an easy community leaves its core to the hard ones.
const THREADS_PER_CORE: usize = 8;

/// Each community gets an even share of the time that is left when its turn comes.
pub fn plan(problem: &Problem, solver: Solver, time_limit: Duration) -> Result<Plan, Error> {
    let (end, groups, next) = (Instant::now() + time_limit, communities(problem), AtomicUsize::new(0));
    let threads = (THREADS_PER_CORE * std::thread::available_parallelism().map_or(1, NonZero::get)).min(groups.len());
    let solve_next = || {
        let (at, now) = (next.fetch_add(1, Ordering::Relaxed), Instant::now());
        let (nodes, turns) = (groups.get(at)?, (groups.len() - at).div_ceil(threads));
        let deadline = now + end.saturating_duration_since(now).div_f64(turns as f64);
        Some((
            at,
            Community::new(problem, nodes)
                .and_then(|it| plan_community(&Optimizer { community: &it, solver, deadline })),
        ))
    };
    let solved = std::thread::scope(|scope| {
        let work = || std::iter::from_fn(solve_next).collect::<Vec<_>>();
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().map(|worker| worker.join().ok()).collect::<Option<Vec<_>>>()
    });
    let mut solved: Vec<_> = solved.ok_or(Error::Solver("it panicked".into()))?.into_iter().flatten().collect();
    solved.sort_by_key(|(at, _)| *at);
    Ok(Plan { communities: solved.into_iter().map(|(_, plan)| plan).collect::<Result<_, _>>()? })
}

/// Most work on GPUs, then least delay, then least disruption.
fn plan_community(optimizer: &Optimizer) -> Result<CommunityPlan, Error> {
    diagnosis::check_each_service(optimizer.community)?;
    let (mut model, current) = (Model::open(optimizer.community), optimizer.community.current());
    let first = Optimizer { deadline: optimizer.after(if current.is_some() { 0.7 } else { 1.0 }), ..*optimizer };
    let (fastest, gap) = first.least_delay(&mut model)?;
    let least_delay = fastest.delay;
    let (chosen, is_least_disruption) = match current {
        Some(current) => disruption::least(optimizer, model, &current, fastest).map(|(it, sure)| (it, Some(sure)))?,
        None => (fastest, None),
    };
    Ok(CommunityPlan {
        nodes: optimizer.community.nodes.into(),
        routes: chosen.routes(optimizer.community),
        placement: chosen.placement,
        total_delay: chosen.delay,
        least_delay,
        gap,
        is_least_disruption,
    })
}
