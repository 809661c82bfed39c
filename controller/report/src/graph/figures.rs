//! The figures of the graph report. The field names are those of its JSON.

use std::time::Duration;

use serde::Serialize;
use trimtab_core::Objective;
use trimtab_core::budget::Dag;
use trimtab_graph::{Callee, Name, OperationId};

use super::data::GraphData;
use crate::numbers::millis;

#[derive(Serialize)]
pub struct Report {
    pub traces: u64,
    pub spans: u64,
    pub services: Vec<Service>,
    pub operations: Vec<Operation>,
    pub edges: Vec<Edge>,
    pub warnings: Vec<Warning>,
}

/// Times are means over its operations, weighted by their requests.
#[derive(Serialize)]
pub struct Service {
    pub name: Name,
    pub visits: u64,
    #[serde(skip)]
    pub requests: f64,
    pub local_ms: f64,
    pub wait_ms: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_set_point_ms: Option<f64>,
}

#[derive(Serialize)]
pub struct Operation {
    pub service: Name,
    pub name: Name,
    pub visits: u64,
    pub direct: u64,
    /// Direct visits that go on with a trace which began elsewhere.
    #[serde(skip_serializing_if = "is_zero")]
    pub continued: u64,
    /// How many requests the visits stand for.
    #[serde(skip)]
    pub requests: f64,
    pub response_ms: f64,
    pub local_ms: f64,
    pub wait_ms: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub objective: Option<Objective>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub set_point_ms: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_set_point_ms: Option<f64>,
    /// Requests a second, where the settings declare the rates at which they enter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
}

#[derive(Serialize)]
pub struct Edge {
    pub from: Name,
    pub from_operation: Name,
    pub to: Name,
    /// An external has none.
    pub to_operation: Option<Name>,
    pub calls: u64,
    pub multiplier: f64,
    pub depth: f64,
    pub group: u32,
    #[serde(rename = "async")]
    pub asynchronous: bool,
    pub external: bool,
    pub call_ms: f64,
}

#[derive(Serialize)]
pub struct Warning {
    pub code: &'static str,
    pub count: u64,
    pub message: String,
}

impl Report {
    pub fn new(data: &GraphData) -> Self {
        let graph = &data.model.graph;
        let operations = operations(data);
        let warnings = graph.warnings.iter().chain(&data.budgets.warnings);
        Self {
            traces: graph.traces,
            spans: graph.spans,
            services: operations.chunk_by(|one, other| one.service == other.service).map(service).collect(),
            operations,
            edges: graph.edges.iter().map(edge).collect(),
            warnings: warnings
                .map(|each| Warning { code: each.code, count: each.count, message: each.message.clone() })
                .collect(),
        }
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

fn operations(data: &GraphData) -> Vec<Operation> {
    let GraphData { measured, model, budgets, .. } = data;
    let (responses, rates) = (nominal_responses_ms(data), rates(data));
    let describe = |(at, nominal): (usize, &trimtab_graph::Operation)| {
        let id = &nominal.id;
        let seen = measured.operations.binary_search_by(|each| each.id.cmp(id)).ok().map(|at| &measured.operations[at]);
        let budget = budgets.operations.get(id);
        Operation {
            service: id.service.clone(),
            name: id.name.clone(),
            visits: nominal.visits,
            direct: nominal.direct,
            continued: nominal.continued,
            requests: nominal.requests(),
            response_ms: seen.map_or(responses[at], |seen| millis(seen.response)),
            local_ms: millis(seen.unwrap_or(nominal).local),
            wait_ms: millis(seen.unwrap_or(nominal).wait),
            objective: model.objectives.get(id).copied(),
            set_point_ms: budget.map(|budget| millis(budget.set_point)),
            local_set_point_ms: budget.map(|budget| millis(budget.local_set_point)),
            rate: rates.as_ref().map(|rates| rates[at]),
        }
    };
    model.graph.operations.iter().enumerate().map(describe).collect()
}

/// The mean response time of each operation if every one took its nominal time.
fn nominal_responses_ms(data: &GraphData) -> Vec<f64> {
    let operations = &data.model.graph.operations;
    let dag = Dag::synchronous(&data.model.graph);
    let mut responses: Vec<f64> = operations.iter().map(|each| millis(each.local)).collect();
    for &at in dag.order.iter().rev() {
        for group in dag.groups(at) {
            let call = |to: Option<usize>, external: Duration| {
                to.map_or(millis(external), |to| responses[to] + millis(operations[to].wait))
            };
            let calls = group.iter().map(|link| link.edge.depth * call(link.to, link.edge.call_time));
            responses[at] += calls.fold(0.0, f64::max);
        }
    }
    responses
}

fn rates(data: &GraphData) -> Option<Vec<f64>> {
    let declared = |id: &OperationId| {
        let service = data.settings.services.get(&*id.service)?;
        service.operations.get(&*id.name).map_or(service.rate.filter(|_| id.is_any()), |operation| operation.rate)
    };
    let graph = &data.model.graph;
    let direct: Vec<f64> = graph.operations.iter().map(|each| declared(&each.id).unwrap_or(0.0)).collect();
    direct.iter().any(|&rate| rate > 0.0).then(|| Dag::whole(graph).request_rates(&direct))
}

fn service(operations: &[Operation]) -> Service {
    let visits = operations.iter().map(|each| each.visits).sum();
    let mean = |time: fn(&Operation) -> Option<f64>| {
        let weight = |each: &Operation| if visits > 0 { each.requests } else { 1.0 };
        let known = operations.iter().filter_map(|each| Some((time(each)?, weight(each))));
        let (sum, total) = known.fold((0.0, 0.0), |(sum, total), (time, weight)| (sum + time * weight, total + weight));
        (total > 0.0).then(|| sum / total)
    };
    Service {
        name: operations[0].service.clone(),
        visits,
        requests: operations.iter().map(|each| each.requests).sum(),
        local_ms: mean(|each| Some(each.local_ms)).unwrap_or_default(),
        wait_ms: mean(|each| Some(each.wait_ms)).unwrap_or_default(),
        local_set_point_ms: mean(|each| each.local_set_point_ms),
    }
}

fn edge(edge: &trimtab_graph::Edge) -> Edge {
    let (to, to_operation) = match &edge.to {
        Callee::Operation(id) => (id.service.clone(), Some(id.name.clone())),
        Callee::External(name) => (name.clone(), None),
    };
    Edge {
        from: edge.from.service.clone(),
        from_operation: edge.from.name.clone(),
        to,
        external: to_operation.is_none(),
        to_operation,
        calls: edge.calls,
        multiplier: edge.multiplier,
        depth: edge.depth,
        group: edge.group,
        asynchronous: edge.asynchronous,
        call_ms: millis(edge.call_time),
    }
}
