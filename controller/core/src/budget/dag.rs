//! The graph by index, in an order with callers before callees.

use foldhash::HashMap;
use trimtab_graph::{Callee, Edge, Graph, OperationId};

/// An edge whose callee is given by its index in the graph's operations. An external has none.
#[derive(Clone, Copy)]
pub struct Link<'a> {
    pub edge: &'a Edge,
    pub to: Option<usize>,
}

pub struct Dag<'a> {
    /// Indices of operations, callers first.
    pub order: Vec<usize>,
    /// Each operation's outgoing edges, sorted by group.
    pub links: Vec<Vec<Link<'a>>>,
    /// Whether any kept edge leads to the operation.
    pub called: Vec<bool>,
    /// The operations round one cycle, with the first repeated at the end. Edges that close cycles are left out.
    pub cycle: Option<Vec<&'a OperationId>>,
}

impl<'a> Dag<'a> {
    /// The edges that callers wait for.
    pub fn synchronous(graph: &'a Graph) -> Self {
        Self::new(graph, |edge| !edge.asynchronous)
    }

    /// The edges that carry load, which is all of them.
    pub fn whole(graph: &'a Graph) -> Self {
        Self::new(graph, |_| true)
    }

    fn new(graph: &'a Graph, keep: fn(&Edge) -> bool) -> Self {
        let operations = &graph.operations;
        let index: HashMap<&OperationId, usize> = operations.iter().map(|operation| &operation.id).zip(0..).collect();
        let mut pending: Vec<Vec<Link>> = vec![Vec::new(); operations.len()];
        let mut has_caller = vec![false; operations.len()];
        for edge in graph.edges.iter().rev().filter(|edge| keep(edge)) {
            let to = match &edge.to {
                Callee::Operation(id) => index.get(id).copied(),
                Callee::External(_) => None,
            };
            if let Some(&from) = index.get(&edge.from) {
                pending[from].push(Link { edge, to });
                to.inspect(|&to| has_caller[to] = true);
            }
        }

        // Starting where requests enter makes the edge that is cut the one that calls back.
        let mut starts: Vec<usize> = (0..operations.len()).collect();
        starts.sort_by_key(|&at| (has_caller[at], std::cmp::Reverse(operations[at].direct)));

        let mut dag = Dag {
            order: Vec::new(),
            links: vec![Vec::new(); operations.len()],
            called: vec![false; operations.len()],
            cycle: None,
        };
        let mut seen = vec![false; operations.len()];
        let mut depth_on_path: Vec<Option<usize>> = vec![None; operations.len()];
        let mut path: Vec<usize> = Vec::new();
        for start in starts {
            let mut next = Some(start);
            loop {
                if let Some(at) = next.take().filter(|&at| !std::mem::replace(&mut seen[at], true)) {
                    depth_on_path[at] = Some(path.len());
                    path.push(at);
                }
                let Some(&at) = path.last() else { break };
                let Some(link) = pending[at].pop() else {
                    depth_on_path[at] = None;
                    dag.order.extend(path.pop());
                    continue;
                };
                if let Some(depth) = link.to.and_then(|to| depth_on_path[to]) {
                    let cycle = path[depth..].iter().chain(&path[depth..=depth]).map(|&at| &operations[at].id);
                    // Each may be as long as the graph, so all of them would take its square.
                    dag.cycle.get_or_insert_with(|| cycle.collect());
                } else {
                    dag.links[at].push(link);
                    next = link.to.inspect(|&to| dag.called[to] = true);
                }
            }
        }
        dag.order.reverse();
        dag.links.iter_mut().for_each(|links| links.sort_by_key(|link| link.edge.group));
        dag
    }

    /// The parallel groups of one operation. They run one after another.
    pub fn groups(&self, at: usize) -> impl Iterator<Item = &[Link<'a>]> {
        self.links[at].chunk_by(|one, other| one.edge.group == other.edge.group)
    }

    /// The paper's equations 2 and 3: `rt_i = lrt_i + Σ_groups max_j(m_ij · rt_j)`. Externals count for nothing.
    pub fn response_times(&self, local: &[f64]) -> Vec<f64> {
        let mut response = local.to_vec();
        for &at in self.order.iter().rev() {
            let call = |link: &Link| link.to.map_or(0.0, |to| link.edge.multiplier * response[to]);
            let external: f64 = self.groups(at).map(|group| group.iter().map(call).fold(0.0, f64::max)).sum();
            response[at] += external;
        }
        response
    }

    /// The paper's equation 4: `r_i = direct_i + Σ_j m_ji · r_j`.
    pub fn request_rates(&self, direct: &[f64]) -> Vec<f64> {
        let mut rates = direct.to_vec();
        for &at in &self.order {
            for link in &self.links[at] {
                if let Some(to) = link.to {
                    rates[to] += link.edge.multiplier * rates[at];
                }
            }
        }
        rates
    }

    /// Marks `from` and all that they call, however indirectly.
    pub fn reach(&self, from: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut reached: Vec<bool> = (0..self.links.len()).map(from).collect();
        for &at in &self.order {
            if reached[at] {
                self.links[at].iter().filter_map(|link| link.to).for_each(|to| reached[to] = true);
            }
        }
        reached
    }
}
