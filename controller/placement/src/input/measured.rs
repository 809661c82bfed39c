//! A description from what a sidecar or a coordinator has measured.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use trimtab_core::{Cores, HumanDuration};
use trimtab_graph::Name;
use trimtab_report::services::{self, Container, Delay, Services};

use super::description::{Call, Description, Node, Service};

/// The share of a node that is planned. The rest is head room, and for what has reserved nothing.
pub const PLANNED_CORES: f64 = 0.8;
pub const PLANNED_MEMORY: f64 = 0.9;

/// The parts of a graph report that are needed.
#[derive(Deserialize)]
pub struct Graph {
    services: Vec<Visited>,
    edges: Vec<Edge>,
}

#[derive(Deserialize)]
struct Visited {
    name: Name,
    visits: f64,
}

#[derive(Deserialize)]
struct Edge {
    from: Name,
    to: Name,
    calls: f64,
    external: bool,
}

pub fn describe(report: &Services, graph: &Graph, delays: &[Delay]) -> Description {
    let nodes = || report.nodes.iter().flatten();
    let name_of = |id: &Name| Some(nodes().find(|node| node.id == *id)?.name.to_string());
    let delay = |it: &Delay| Some((name_of(&it.from)?, name_of(&it.to)?, duration(it.ms / 1e3)?));
    let node = |cpus: Cores| Node { cpus: Some(Cores(PLANNED_CORES * cpus.0)), ..Node::default() };
    // From the names in spans to those in the stack's file.
    let key = |(service, it): (&services::Service, &Container)| {
        (service.name.clone(), it.compose_service.as_ref().unwrap_or(&service.name).to_string())
    };
    let keys: BTreeMap<Name, String> = report.containers().map(key).collect();
    let service = |it: &services::Service| Some((keys.get(&it.name)?.clone(), service(it, graph, &keys)));
    Description {
        nodes: nodes().map(|each| (each.name.to_string(), node(each.cpus))).collect(),
        delays: delays.iter().filter_map(delay).collect(),
        services: report.services.iter().filter_map(service).collect(),
        ..Description::default()
    }
}

fn service(service: &services::Service, graph: &Graph, keys: &BTreeMap<Name, String>) -> Service {
    let edges = || graph.edges.iter().filter(|edge| !edge.external);
    let visits = graph.services.iter().find(|it| it.name == service.name).map_or(0.0, |it| it.visits).max(1.0);
    let call = |edge: &Edge| Some(Call { to: keys.get(&edge.to)?.clone(), multiplier: Some(edge.calls / visits) });

    // A caller that is not managed is in no plan, so its calls count as load from outside.
    let incoming = || edges().filter(|edge| edge.to == service.name);
    let unplanned: f64 = incoming().filter(|edge| !keys.contains_key(&edge.from)).map(|edge| edge.calls).sum();
    let unplanned = unplanned / incoming().map(|edge| edge.calls).sum::<f64>().max(1.0);
    let (mut load, mut cores, mut rate) = (BTreeMap::new(), 0.0, 0.0);
    for container in &service.containers {
        let Some((all, entering)) = container.traffic.visit_rate.zip(container.traffic.entry_rate) else { continue };
        (cores, rate) = (cores + container.usage_cpus.unwrap_or_default().0, rate + all);
        if let Some(node) = &container.node {
            *load.entry(node.to_string()).or_default() += entering + unplanned * (all - entering);
        }
    }
    let nodes = service.containers.iter().map(|container| container.node.as_deref().map(String::from));
    Service {
        cpu_per_request: duration(cores / rate),
        load: Some(load),
        calls: Some(edges().filter(|edge| edge.from == service.name).filter_map(call).collect()),
        current: nodes.collect(),
        ..Service::default()
    }
}

fn duration(seconds: f64) -> Option<HumanDuration> {
    Duration::try_from_secs_f64(seconds).ok().map(HumanDuration)
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn load_that_no_planned_caller_explains_enters_where_it_is_served() {
        let managed = |name: &str, rates: [f64; 2]| {
            let container = json!({
                "id": name, "name": name, "node": "n1", "compose_service": name.to_lowercase(), "sensor": "",
                "quota_cpus": 1, "usage_cpus": 0.5, "min_cpus": 0, "max_cpus": 1, "reason": "", "why": "",
                "visit_rate": rates[0], "entry_rate": rates[1],
            });
            from_value(json!({"name": name, "containers": [container]})).unwrap()
        };
        let services = vec![managed("Web", [10.0, 10.0]), managed("Db", [50.0, 10.0]), managed("Idle", [0.0, 0.0])];
        let edge = |from, to, calls| json!({"from": from, "to": to, "calls": calls, "external": false});
        let edges = [edge("Web", "Db", 300), edge("Gateway", "Db", 100), edge("Web", "Gateway", 5)];
        let graph = from_value(json!({"services": [{"name": "Web", "visits": 100}], "edges": edges})).unwrap();
        let services = describe(&Services { services, ..Services::default() }, &graph, &[]).services;

        let calls: Vec<_> = services["web"].calls.iter().flatten().map(|call| (&*call.to, call.multiplier)).collect();
        assert_eq!(calls, [("db", Some(3.0))]);
        assert_eq!(services["db"].load, Some([("n1".into(), 20.0)].into()));
        assert_eq!([&services["db"], &services["idle"]].map(|it| it.cpu_per_request), [duration(0.01), None]);
    }
}
