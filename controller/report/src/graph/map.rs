//! The graph of services, for drawing: each service's operations and edges are joined.

use std::collections::BTreeMap;

use serde::Serialize;
use trimtab_graph::Name;

use super::figures::{Edge, Report};
use crate::numbers::{time, times};
use crate::text::sanitize;

/// An external has only a name.
#[derive(Default, Serialize)]
pub struct Node {
    pub name: Name,
    pub external: bool,
    local_ms: f64,
    wait_ms: f64,
    budget_ms: Option<f64>,
}

impl Node {
    /// The name, then figures. They hold no control characters.
    pub fn lines(&self) -> Vec<String> {
        let local = (!self.external).then(|| format!("local {} ms", time(self.local_ms)));
        let budget = self.budget_ms.map(|budget| format!("budget {} ms", time(budget)));
        [sanitize(&self.name)].into_iter().chain(local).chain(budget).collect()
    }
}

#[derive(Serialize)]
pub struct Arrow {
    pub from: usize,
    pub to: usize,
    pub asynchronous: bool,
    multiplier: f64,
    /// Arrows that share one run in parallel. It is that of the edge with the most calls.
    group: usize,
}

impl Arrow {
    pub fn label(&self) -> String {
        format!("{}{}", times(self.multiplier), if self.asynchronous { " async" } else { "" })
    }
}

#[derive(Serialize)]
pub struct Map {
    pub nodes: Vec<Node>,
    pub arrows: Vec<Arrow>,
}

impl Map {
    pub fn new(report: &Report) -> Self {
        let (mut nodes, mut places) = (Vec::new(), BTreeMap::new());
        for each in &report.services {
            places.insert(&each.name, nodes.len());
            let (local_ms, wait_ms, budget_ms) = (each.local_ms, each.wait_ms, each.local_set_point_ms);
            nodes.push(Node { name: each.name.clone(), external: false, local_ms, wait_ms, budget_ms });
        }

        let shares = shares_of_service(report);
        let (mut joined, mut groups) = (BTreeMap::new(), BTreeMap::new());
        let mut edges: Vec<&Edge> = report.edges.iter().collect();
        edges.sort_by_key(|edge| std::cmp::Reverse(edge.calls));
        for edge in &report.edges {
            // An external that is named like a traced service is that service.
            for name in [&edge.from, &edge.to] {
                places.entry(name).or_insert_with(|| {
                    nodes.push(Node { name: name.clone(), external: true, ..Node::default() });
                    nodes.len() - 1
                });
            }
        }
        for edge in edges {
            let (from, to, asynchronous, next) =
                (places[&edge.from], places[&edge.to], edge.asynchronous, groups.len());
            let group = *groups.entry((from, &edge.from_operation, edge.group)).or_insert(next);
            let new = Arrow { from, to, asynchronous, multiplier: 0.0, group };
            let share = shares.get(&(&*edge.from, &*edge.from_operation)).unwrap_or(&1.0);
            joined.entry((from, to, asynchronous)).or_insert(new).multiplier += edge.multiplier * share;
        }
        Self { nodes, arrows: joined.into_values().collect() }
    }
}

/// Each operation's share of its service's requests. Those of a declared service share alike.
fn shares_of_service(report: &Report) -> BTreeMap<(&str, &str), f64> {
    let mut shares = BTreeMap::new();
    for operations in report.operations.chunk_by(|one, other| one.service == other.service) {
        let requests: f64 = operations.iter().map(|each| each.requests).sum();
        for each in operations {
            let share = if requests > 0.0 { each.requests / requests } else { 1.0 / operations.len() as f64 };
            shares.insert((&*each.service, &*each.name), share);
        }
    }
    shares
}
