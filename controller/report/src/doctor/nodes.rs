//! Checks of a swarm's nodes.

use super::finding::{Finding, listed};
use crate::numbers::counted;
use crate::services::{Node, Services};

/// Throttling on one node is held against spans from another, in ticks of 100 ms. A report takes time too.
const USUAL_OFFSET_MS: f64 = 500.0;
const FULL: f64 = 0.9;

pub(super) fn findings(report: &Services, nodes: &[Node]) -> Vec<Finding> {
    const ASK: &str = "`docker service ps trimtab_agent` and `docker service logs trimtab_agent` have the cause.";
    let named = |is_chosen: fn(&Node) -> bool| {
        let names: Vec<_> = nodes.iter().filter(|node| is_chosen(node)).map(|node| &node.name).collect();
        (!names.is_empty()).then(|| listed(&names))
    };
    let mut findings = vec![match named(|node| !node.connected) {
        _ if nodes.is_empty() => Finding::fault("nodes", "No agent reports.", ASK),
        Some(names) => Finding::fault(
            "nodes",
            format!("No word has come from {names} lately. An agent that is only cut off keeps wide head room."),
            ASK,
        ),
        None => Finding::ok("nodes", format!("Agents report from {}.", counted(nodes.len() as u64, "node"))),
    }];
    findings.extend(named(|node| node.clock_offset_ms.abs() > USUAL_OFFSET_MS).map(|names| {
        let message = format!("The clock of {names} is over {USUAL_OFFSET_MS} ms from the coordinator's.");
        Finding::fault("nodes", message, "Run NTP on every node.")
    }));
    let full: Vec<_> = nodes.iter().filter(|node| is_full(report, node)).map(|node| &node.name).collect();
    findings.extend((!full.is_empty()).then(|| {
        let cure = "No quota or weight can help there. Move tasks away, or add a node; `trimtab place` plans where.";
        Finding::note("nodes", format!("Services use nearly all cores of {}.", listed(&full)), cure)
    }));
    findings.extend(named(|node| node.version != env!("CARGO_PKG_VERSION")).map(|names| {
        Finding::note("nodes", format!("The agent on {names} is of another version than this program."), "")
    }));
    let replicated = report.services.iter().filter(|each| each.containers.len() > 1 && each.time_ms.is_some());
    let unidentified = replicated.filter(|each| each.containers.iter().all(|it| !it.traffic.identified));
    let unidentified: Vec<_> = unidentified.map(|service| &service.name).collect();
    findings.extend((!unidentified.is_empty()).then(|| {
        Finding::note(
            "matching",
            format!("The spans of {} name no replica, so all are steered by their common time.", listed(&unidentified)),
            "Give the service `hostname: \"{{.Task.ID}}\"` and `OTEL_RESOURCE_ATTRIBUTES: host.name={{.Task.ID}}`.",
        )
    }));
    findings
}

/// Batch work is left out, since it is meant to fill the node.
fn is_full(report: &Services, node: &Node) -> bool {
    let jobs = report.containers().filter(|(_, each)| each.is_best_effort() && each.node.as_ref() == Some(&node.name));
    let batch: f64 = jobs.filter_map(|(_, each)| Some(each.usage_cpus?.0)).sum();
    node.usage_cpus.is_some_and(|used| used.0 - batch > FULL * node.cpus.0)
}
