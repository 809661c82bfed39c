//! Problems on which the search runs, and time runs out.

use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use trimtab_core::Cores;
use trimtab_placement::{Bytes, Device, Error, Gpu, Grouping, Node, Plan, Problem, Solver, communities, plan};

use crate::check::{check, check_communities};
use crate::edge::{application, problem, without_calls};

fn checked(problem: &Problem) -> Plan {
    let plan = plan(problem, Solver::BuiltIn, Duration::from_secs(6)).unwrap();
    check(problem, &plan);
    plan
}

#[test]
fn a_hundred_nodes_keep_every_constraint() {
    let plan = checked(&problem(&application("mesh"), 100, 0.5, 1));
    assert_eq!(plan.communities.len(), 10);
}

#[test]
fn so_do_gpus_delay_limits_and_pinned_services() {
    let mut problem = problem(&application("mesh"), 20, 0.6, 2);
    problem.current = Some(checked(&problem).placement());
    problem.nodes.iter_mut().step_by(4).for_each(|node| node.gpu_memory = Some(Bytes(3 << 30)));
    for (at, service) in problem.services.iter_mut().enumerate() {
        match at % 4 {
            0 => service.gpu = Some(Gpu { memory: Bytes(1 << 30), time_per_request: Duration::from_millis(2) }),
            1 => service.max_delay = Some(Duration::from_millis(8)),
            2 => service.is_pinned = true,
            _ => {}
        }
    }
    assert!(checked(&problem).routes().any(|route| route.to.device == Device::Gpu && route.rate > 100.0));
}

#[test]
fn a_placement_that_is_good_enough_gains_no_instance() {
    let mut problem = without_calls(&problem(&application("mesh"), 10, 0.6, 3));
    let first = checked(&problem).placement();
    problem.current = Some(first.clone());
    let second = checked(&problem).placement();
    assert!(second.is_subset(&first) && second.len() < first.len());
}

#[test]
fn a_shortage_that_only_the_sum_causes_is_named() {
    let refusal = |problem: &Problem| match plan(problem, Solver::BuiltIn, Duration::from_secs(600)) {
        Err(Error::Infeasible(why)) => why,
        other => panic!("{other:?}"),
    };
    let [mut memory, mut cpu] = [(); 2].map(|()| problem(&application("shop"), 3, 2.0, 4));
    memory.nodes.iter_mut().for_each(|node| node.memory = Bytes(1 << 30));
    memory.services.iter_mut().zip(600..).for_each(|(service, mebibytes)| service.memory = Bytes(mebibytes << 20));
    assert!(refusal(&memory).starts_with("catalog needs 601MiB of memory"), "{}", refusal(&memory));
    let rate: f64 = cpu.services[0].load.iter().sum();
    cpu.nodes.iter_mut().for_each(|node| node.cpus = Cores(rate * 0.008 / 3.0));
    assert!(refusal(&cpu).starts_with("cart needs") && refusal(&cpu).contains("cores of CPU"), "{}", refusal(&cpu));
}

#[test]
fn communities_keep_their_limits_on_any_network_and_are_repeatable() {
    for seed in 0..60 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let count = random.random_range(1..40);
        let mut delay = |from, to| Duration::from_millis(if from == to { 0 } else { random.random_range(1..50) });
        let delays = (0..count).map(|from| (0..count).map(|to| delay(from, to)).collect()).collect();
        let (max_delay, max_size) = (Duration::from_millis(seed), random.random_range(1..12));
        let grouping = Some(Grouping { max_delay, max_size, seed });
        let problem = Problem { nodes: vec![Node::default(); count], delays, grouping, ..Problem::default() };
        let found = communities(&problem);
        check_communities(&problem, &found);
        assert_eq!(found, communities(&problem));
        assert!(seed < 50 || found.len() == count.div_ceil(max_size), "all are near, and yet {found:?}");
    }
}
