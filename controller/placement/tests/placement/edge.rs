//! The applications of `examples/scenarios`, on a random network of edge sites.

use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_yaml::{Mapping, Value};
use trimtab_core::{Cores, HumanDuration};
use trimtab_placement::{Bytes, Call, Grouping, Node, Problem, Service};

const NODES_PER_SITE: usize = 10;

/// The services of a scenario, by name.
pub fn application(name: &str) -> Mapping {
    let path = format!("{}/../../examples/scenarios/{name}.yaml", env!("CARGO_MANIFEST_DIR"));
    let scenario: Value = serde_yaml::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    scenario["cfs"]["services"].as_mapping().unwrap().clone()
}

/// A service's calls to other services, each with its entry in the scenario.
pub fn calls(application: &Mapping, service: usize) -> impl Iterator<Item = (Call, &Value)> {
    let listed = application.values().nth(service).unwrap()["calls"].as_sequence().into_iter().flatten();
    listed.filter_map(|call| {
        let to = application.keys().position(|name| *name == call["to"])?;
        Some((Call { to, multiplier: call["multiplier"].as_f64().unwrap_or(1.0) }, call))
    })
}

/// Sites of ten nodes lie 100 ms apart, and nodes 1 to 15 ms within one. Services take 64 to 512 MiB. On average a
/// node has memory for `room` of all services, and 60% of its cores are needed; both vary by half either way.
pub fn problem(application: &Mapping, nodes: usize, room: f64, seed: u64) -> Problem {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut spot = |node| {
        (100.0 * (node / NODES_PER_SITE) as f64 + random.random_range(0.0..10.0), random.random_range(0.0..10.0))
    };
    let spots: Vec<(f64, f64)> = (0..nodes).map(&mut spot).collect();
    let delay = |a: &(f64, f64), b: &(f64, f64)| if a == b { 0.0 } else { 1.0 + (a.0 - b.0).hypot(a.1 - b.1) } / 1e3;
    let delays = spots.iter().map(|a| spots.iter().map(|b| Duration::from_secs_f64(delay(a, b))).collect()).collect();
    let service = |(at, (name, entry)): (usize, (&Value, &Value))| {
        let scale = if entry["load"].is_null() { 0.0 } else { entry["scale"].as_f64().unwrap_or(1.0) };
        Service {
            name: name.as_str().unwrap().into(),
            memory: Bytes(random.random_range(1..=8) << 26),
            cpu_per_request: entry["cpu"].as_str().unwrap().parse::<HumanDuration>().unwrap().0,
            load: (0..nodes).map(|_| scale * random.random_range(5.0..120.0)).collect(),
            calls: calls(application, at).map(|(call, _)| call).collect(),
            allowed: (0..nodes).collect(),
            ..Service::default()
        }
    };
    let services: Vec<_> = application.iter().enumerate().map(service).collect();
    let grouping = Some(Grouping { max_delay: Duration::from_millis(20), max_size: NODES_PER_SITE, seed });
    let mut problem = Problem { nodes: vec![Node::default(); nodes], delays, services, grouping, current: None };

    let cores = |it: &Service| it.load.iter().sum::<f64>() * it.cpu_per_request.as_secs_f64();
    let cores = without_calls(&problem).services.iter().map(cores).sum::<f64>() / nodes as f64 / 0.6;
    let memory = room * problem.services.iter().map(|service| service.memory.0).sum::<u64>() as f64;
    for (at, node) in problem.nodes.iter_mut().enumerate() {
        let [cpus, memory] = [cores, memory].map(|mean| mean * random.random_range(0.5..1.5));
        *node = Node { name: format!("n{at}"), cpus: Cores(cpus), memory: Bytes(memory as u64), gpu_memory: None };
    }
    problem
}

/// As NEPTUNE sees it: every callee's load enters where the requests that cause it do.
pub fn without_calls(problem: &Problem) -> Problem {
    fn spread(calling: &Problem, blind: &mut Problem, service: usize, node: usize, rate: f64) {
        for call in &calling.services[service].calls {
            blind.services[call.to].load[node] += rate * call.multiplier;
            spread(calling, blind, call.to, node, rate * call.multiplier);
        }
    }
    let mut blind = problem.clone();
    for (at, service) in problem.services.iter().enumerate() {
        blind.services[at].calls.clear();
        service.load.iter().enumerate().for_each(|(node, &rate)| spread(problem, &mut blind, at, node, rate));
    }
    blind
}
