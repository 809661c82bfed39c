//! From sums to the annotated graph: means, parallel groups and cycles.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use trimtab_graph::{Callee, Edge, Graph, Name, Operation, OperationId, Warning};

use super::catalog::{EdgeKey, End, Names, Traits};
use super::sums::{DEPTH_UNIT, Sum, Sums, Weight};
use crate::warnings::{Counters, WarningKind};

/// Fewer failures than this are no pattern.
const MIN_FAILURES: u64 = 5;
/// Of each kind of warning that names an operation or a service.
const MAX_NAMED: usize = 20;

/// A copy of the sums, from which a graph can be built while more traces are recorded.
pub(crate) struct Snapshot {
    pub(super) sums: Sums,
    /// More sums, to add to `sums`.
    pub(super) earlier: Vec<Arc<Sums>>,
    /// Externals to leave out, since they have turned out to be containers.
    pub(super) superseded: Arc<HashSet<Name>>,
    pub(super) names: Names,
    pub(super) traits: HashMap<Name, Traits>,
    pub(super) counters: Counters,
}

impl Snapshot {
    pub fn into_graph(mut self) -> Graph {
        self.earlier.iter().for_each(|slice| self.sums.merge(slice));
        self.drop_outdated();
        let warnings = [self.counters.warnings(), self.failing_operations(), self.shared_names()];
        build(&self.sums, &self.names, &self.traits, warnings.concat())
    }

    fn failing_operations(&self) -> Vec<Warning> {
        let failing =
            self.sums.operations.iter().filter(|(_, sum)| {
                sum.failed >= MIN_FAILURES && sum.failed_requests > sum.requests - sum.failed_requests
            });
        let mut failing: Vec<_> =
            failing.map(|(&key, sum)| (Reverse(sum.failed), self.names.id(key), sum.visits)).collect();
        failing.sort_unstable();
        let warn = |(Reverse(count), id, visits)| Warning {
            code: "mostly-failing",
            count,
            message: format!(
                "{count} of {visits} visits to {id} failed; those do not count towards meeting an objective"
            ),
        };
        failing.into_iter().take(MAX_NAMED).map(warn).collect()
    }

    fn shared_names(&self) -> Vec<Warning> {
        let mut shared: Vec<_> =
            self.traits.iter().filter_map(|(name, traits)| Some((name, traits.namespaces.first_chunk()?))).collect();
        shared.retain(|(name, _)| &***name != OperationId::OTHER);
        shared.sort_unstable();
        let warn = |(name, [one, other]): (&Name, &[Name; 2])| Warning {
            code: "shared-service-name",
            count: 1,
            message: format!(
                "{name} is the name of a service in the namespaces {one} and {other}, and they count as one; give each its own service.name"
            ),
        };
        shared.into_iter().take(MAX_NAMED).map(warn).collect()
    }

    /// Spans of a service replace what was inferred about it, and a container replaces the external that it was.
    fn drop_outdated(&mut self) {
        let Self { sums, superseded, names, .. } = self;
        let ids = sums.operations.keys().map(|&key| names.id(key));
        let traced: HashSet<&Name> = ids.filter(|id| !id.is_inferred()).map(|id| &id.service).collect();
        sums.operations.retain(|&key, _| !(names.id(key).is_inferred() && traced.contains(&names.id(key).service)));
        sums.edges.retain(|&key, _| !matches!(&names.route(key).to, End::External(name) if superseded.contains(name)));
    }
}

fn build(sums: &Sums, names: &Names, traits: &HashMap<Name, Traits>, mut warnings: Vec<Warning>) -> Graph {
    let serves_requests = |id: &OperationId| traits.get(&id.service).is_some_and(|it| it.serves_requests);
    let mut operations: Vec<_> = (sums.operations.iter())
        .map(|(&key, sum)| Operation {
            id: names.id(key).clone(),
            visits: sum.visits,
            direct: sum.direct,
            continued: sum.continued,
            mean_weight: sum.requests.0 as f64 / Weight::ONE / sum.visits as f64,
            is_job: sum.jobs > sum.visits / 2 && serves_requests(names.id(key)),
            response: mean(sum.response, sum.weight),
            local: mean(sum.local, sum.weight),
            wait: mean(sum.wait, sum.weight),
        })
        .collect();
    operations.sort_unstable_by(|a, b| a.id.cmp(&b.id));

    let mut edges: Vec<_> = sums.edges.keys().filter_map(|&key| Some((key, edge(key, sums, names)?))).collect();
    edges.sort_unstable_by(|(_, a), (_, b)| (&a.from, &a.to, a.asynchronous).cmp(&(&b.from, &b.to, b.asynchronous)));
    number_groups(&mut edges, sums);
    let edges: Vec<_> = edges.into_iter().map(|(_, edge)| edge).collect();

    warnings.extend(Some(WarningKind::Recursion.warning(back_edges(&operations, &edges))).filter(|w| w.count > 0));
    Graph { traces: sums.traces, spans: sums.spans, operations, edges, warnings }
}

fn mean(nanos: Sum, weight: Sum) -> Duration {
    Duration::from_nanos(nanos.0.checked_div(weight.0).unwrap_or(0) as u64)
}

/// `None` if an end of it had no visit that counts.
fn edge(key: EdgeKey, sums: &Sums, names: &Names) -> Option<Edge> {
    let (route, sum) = (names.route(key), sums.edges.get(&key)?);
    let visits = sums.operations.get(&route.from)?.weight.0 as f64;
    let to = match &route.to {
        End::Operation(to) => sums.operations.contains_key(to).then(|| Callee::Operation(names.id(*to).clone()))?,
        End::External(name) => Callee::External(name.clone()),
    };
    Some(Edge {
        from: names.id(route.from).clone(),
        to,
        calls: sum.calls,
        multiplier: sum.weight.0 as f64 / visits,
        depth: sum.depth.0 as f64 / DEPTH_UNIT as f64 / visits,
        group: 0,
        asynchronous: route.asynchronous,
        call_time: mean(sum.nanos, sum.weight),
    })
}

/// Joins edges that mostly overlap, by union-find in which the earliest edge leads its group.
fn number_groups(edges: &mut [(EdgeKey, Edge)], sums: &Sums) {
    fn leader(leaders: &mut [usize], mut at: usize) -> usize {
        while leaders[at] != at {
            leaders[at] = leaders[leaders[at]];
            at = leaders[at];
        }
        at
    }
    let places: HashMap<_, _> = edges.iter().enumerate().map(|(at, (key, _))| (*key, at)).collect();
    let mut leaders: Vec<_> = (0..edges.len()).collect();
    for ([one, other], _) in sums.votes.iter().filter(|(_, votes)| **votes > 0) {
        // A long asynchronous call must not tie together the calls that ran beside it, one after the other.
        if let (Some(&one), Some(&other)) = (places.get(one), places.get(other))
            && edges[one].1.asynchronous == edges[other].1.asynchronous
        {
            let (one, other) = (leader(&mut leaders, one), leader(&mut leaders, other));
            leaders[one.max(other)] = one.min(other);
        }
    }
    let mut groups = 0;
    for at in 0..edges.len() {
        if at > 0 && edges[at].1.from != edges[at - 1].1.from {
            groups = 0;
        }
        let leader = leader(&mut leaders, at);
        groups += u32::from(leader == at);
        edges[at].1.group = if leader == at { groups } else { edges[leader].1.group };
    }
}

/// Counts the edges that lead back to an operation on the path of a depth-first search.
fn back_edges(operations: &[Operation], edges: &[Edge]) -> u64 {
    #[derive(Clone, Copy, PartialEq)]
    enum Mark {
        New,
        OnPath,
        Done,
    }
    let place = |id| operations.binary_search_by(|operation| operation.id.cmp(id)).ok();
    let mut callees = vec![Vec::new(); operations.len()];
    for edge in edges {
        if let Callee::Operation(to) = &edge.to
            && let (Some(from), Some(to)) = (place(&edge.from), place(to))
        {
            callees[from].push(to);
        }
    }
    let mut marks = vec![Mark::New; operations.len()];
    let mut count = 0;
    for start in 0..operations.len() {
        let mut path = vec![start];
        while let Some(&at) = path.last() {
            marks[at] = Mark::OnPath;
            match callees[at].pop() {
                Some(next) if marks[next] == Mark::New => path.push(next),
                Some(next) => count += u64::from(marks[next] == Mark::OnPath),
                None => {
                    marks[at] = Mark::Done;
                    path.pop();
                }
            }
        }
    }
    count
}
