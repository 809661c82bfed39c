//! Problems small enough to try every placement.

use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use trimtab_core::Cores;
use trimtab_placement::{Bytes, Call, Device, Error, Gpu, Instance, Node, Placement, Problem, Service, Solver, plan};

use crate::brute_force::feasible;
use crate::check::{check, is_close};

const TIME_LIMIT: Duration = Duration::from_secs(600);

/// Three nodes and three services, with one-way delays, idle nodes, calls in cycles and now and then a GPU.
fn random_problem(seed: u64) -> Problem {
    let random = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let millis = |random: &mut Xoshiro256PlusPlus, most| Duration::from_millis(random.random_range(1..most));
    let size = |random: &mut Xoshiro256PlusPlus, most: u64| Bytes(random.random_range(1..=most) * (100 << 20));
    let mut problem = Problem::default();
    for at in 0..3 {
        let (cpus, memory) = (Cores(random.random_range(0.5..4.0)), size(random, 9));
        let gpu_memory = (at == 0 && random.random_bool(0.4)).then(|| size(random, 5));
        problem.nodes.push(Node { name: format!("node{at}"), cpus, memory, gpu_memory });
        problem.delays.push((0..3).map(|to| millis(random, 30) * u32::from(to != at)).collect());
        let call = |to| {
            let multiplier = random.random_range(0.0..if to > at { 2.0 } else { 0.1 });
            random.random_bool(0.35).then_some(Call { to, multiplier })
        };
        problem.services.push(Service {
            calls: (0..3).filter_map(call).collect(),
            name: format!("service{at}"),
            memory: size(random, 4),
            cpu_per_request: millis(random, 40),
            max_delay: random.random_bool(0.3).then(|| millis(random, 40)),
            load: (0..3).map(|_| random.random_range(-20.0..40.0_f64).max(0.0)).collect(),
            gpu: random.random_bool(0.5).then(|| Gpu { memory: size(random, 4), time_per_request: millis(random, 30) }),
            allowed: (0..3).filter(|_| random.random_bool(0.95)).collect(),
            is_pinned: false,
        });
    }
    let instances = (0..9).map(|at| Instance { service: at / 3, node: at % 3, device: Device::Cpu });
    problem.current = Some(instances.filter(|_| random.random()).collect()).filter(|it: &Placement| !it.is_empty());
    problem
}

/// Returns whether there is a plan.
fn matches_brute_force(problem: &Problem, solver: Solver) -> bool {
    let mut all = feasible(problem);
    let plan = match plan(problem, solver, TIME_LIMIT) {
        Err(Error::Infeasible(why)) if all.is_empty() => {
            assert!(
                why.starts_with("service") && ["memory", "CPU", "no node"].iter().any(|it| why.contains(it)),
                "{why}"
            );
            return false;
        }
        outcome => outcome.unwrap(),
    };
    check(problem, &plan);
    let most_on_gpus = all.iter().map(|(_, on_gpus, _)| *on_gpus).fold(0.0, f64::max);
    assert!(is_close(plan.routes().filter(|it| it.to.device == Device::Gpu).map(|it| it.rate).sum(), most_on_gpus));
    all.retain(|(_, on_gpus, _)| is_close(*on_gpus, most_on_gpus));
    let (least, community) = (all.iter().map(|(.., delay)| *delay).fold(f64::MAX, f64::min), &plan.communities[0]);
    // The slack on the load of GPUs lets the solver take near ties for ties.
    let is_a_near_tie = most_on_gpus > 0.0 && (community.least_delay / least - 1.0).abs() < 1e-3;
    assert!(
        (is_close(community.least_delay, least) || is_a_near_tie) && community.gap == 0.0,
        "{least}: {community:?}"
    );
    let (.., own_delay) = all.iter().find(|(placement, ..)| *placement == community.placement).unwrap();
    assert!(is_close(plan.total_delay(), *own_delay));
    if let Some(current) = &problem.current {
        let disruption = |placement: &Placement| {
            let [added, removed] = [placement - current, current - placement].map(|changed| changed.len() as i32);
            1_000 * added.min(removed) + added - removed
        };
        let within = all.iter().filter(|(.., delay)| *delay <= 1.3 * least + 1e-6);
        assert_eq!(Some(disruption(&community.placement)), within.map(|(it, ..)| disruption(it)).min());
        assert_eq!(community.is_least_disruption, Some(true));
    }
    true
}

fn random_problems_match_brute_force(solver: Solver, count: u64) {
    let has_plan = |&seed: &u64| {
        println!("seed {seed}");
        matches_brute_force(&random_problem(seed), solver)
    };
    let planned = (0..count).filter(has_plan).count() as u64;
    assert!((count / 4..count * 9 / 10).contains(&planned), "{planned} of {count} have a plan");
}

#[test]
fn the_built_in_solver_matches_brute_force() {
    random_problems_match_brute_force(Solver::BuiltIn, 500);
}

#[test]
fn highs_matches_brute_force() {
    assert_eq!(Solver::best_available(), Solver::Highs, "highs is not on the PATH; scripts/test installs it");
    random_problems_match_brute_force(Solver::Highs, 100);
}

#[test]
fn calls_that_never_end_are_refused() {
    let mut problem = random_problem(0);
    problem.services[0].load[0] = 1.0;
    for multiplier in [1.0, 2.0] {
        problem.services[0].calls = vec![Call { to: 0, multiplier }];
        assert!(
            matches!(plan(&problem, Solver::BuiltIn, TIME_LIMIT), Err(Error::EndlessCalls(name)) if name == "service0")
        );
    }
}
