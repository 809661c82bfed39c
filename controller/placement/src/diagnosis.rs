//! Why a community has no plan.

use std::time::{Duration, Instant};

use trimtab_core::HumanDuration;

use crate::community::Community;
use crate::model::Model;
use crate::solver::{Outcome, Task};
use crate::{Bytes, Error, Instance, Problem, Service, Solver};

/// Finds a service that could not be placed even if it were the only one.
pub fn check_each_service(community: &Community) -> Result<(), Error> {
    let problem = community.problem;
    for (service, &from) in community.services().flat_map(|it| community.nodes.iter().map(move |from| (it, from))) {
        let Service { name, memory, max_delay, .. } = &problem.services[service];
        let reached: Vec<_> = community.admitted(service).filter(|&it| problem.reaches(from, it)).collect();
        if reached.iter().any(|&instance| problem.fits(instance)) {
            continue;
        }
        let place = match max_delay.filter(|_| community.admitted(service).count() > reached.len()) {
            Some(delay) => {
                format!("within its max_delay of {} from {}", HumanDuration(delay), problem.nodes[from].name)
            }
            None => format!("among {}", problem.node_names(community.nodes.iter().copied())),
        };
        let largest = reached.iter().map(|it: &Instance| &problem.nodes[it.node]).max_by_key(|node| node.memory);
        return Err(Error::Infeasible(match largest {
            None => format!("{name} may run on no node {place}"),
            Some(node) => format!(
                "{name} needs {memory} of memory, and no node {place} has that; {} has the most, {}",
                node.name, node.memory
            ),
        }));
    }
    Ok(())
}

/// Gives the services their needs back one by one, memory first and the largest first, until there is no plan.
pub fn find_shortage(community: &Community, solver: Solver, deadline: Instant) -> Error {
    let problem = community.problem;
    let cores = |service: usize| community.rate(service) * problem.services[service].cpu_per_request.as_secs_f64();
    let (mut by_memory, mut by_cpu): (Vec<_>, Vec<_>) = community.services().map(|it| (it, it)).unzip();
    by_memory.sort_by_key(|&service| std::cmp::Reverse(problem.services[service].memory));
    by_cpu.sort_by(|&one, &other| cores(other).total_cmp(&cores(one)));
    let needs: Vec<_> =
        by_memory.iter().map(|&it| Need::Memory(it)).chain(by_cpu.iter().map(|&it| Need::Cpu(it))).collect();

    // With all needs there is no plan, so that is not tried again. One that takes too long counts as having a plan.
    let counts: Vec<usize> = (1..needs.len()).collect();
    let first_unmet = counts.partition_point(|&count| {
        let relaxed = without(problem, &needs[count..]);
        let community = Community { problem: &relaxed, ..community.clone() };
        let (programme, now) = (&Model::open(&community).programme, Instant::now());
        let deadline = Some(now + (deadline.saturating_duration_since(now) / 2).max(Duration::from_millis(200)));
        let task = Task { programme, objective: &Vec::new(), start: None, deadline, is_exact: false };
        !matches!(solver.solve(&task), Ok(Outcome::Infeasible))
    });
    let (service, need) = match needs[first_unmet] {
        Need::Memory(service) => (service, format!("{} of memory", problem.services[service].memory)),
        Need::Cpu(service) => (service, format!("{:.2} cores of CPU", cores(service))),
    };
    let Service { name, max_delay, .. } = &problem.services[service];
    let limit =
        max_delay.map(|delay| format!(", within its max_delay of {}", HumanDuration(delay))).unwrap_or_default();
    let nodes = problem.node_names(community.nodes.iter().copied());
    Error::Infeasible(format!("{name} needs {need}, and the other services leave no room for that on {nodes}{limit}"))
}

enum Need {
    Memory(usize),
    Cpu(usize),
}

fn without(problem: &Problem, needs: &[Need]) -> Problem {
    let mut relaxed = problem.clone();
    for need in needs {
        match *need {
            Need::Memory(service) => {
                let service = &mut relaxed.services[service];
                service.memory = Bytes(0);
                service.gpu.iter_mut().for_each(|gpu| gpu.memory = Bytes(0));
            }
            Need::Cpu(service) => {
                let service = &mut relaxed.services[service];
                service.cpu_per_request = Duration::ZERO;
                service.gpu.iter_mut().for_each(|gpu| gpu.time_per_request = Duration::ZERO);
            }
        }
    }
    relaxed
}
