//! The annotated call graph.

use std::fmt;
use std::time::Duration;

use crate::Name;

/// A node of the graph: what the paper calls a function.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OperationId {
    pub service: Name,
    pub name: Name,
}

impl OperationId {
    /// The name of an operation that stands for a whole service.
    pub const ANY: &str = "*";
    /// Stands for the services or operations that a cap has left no room for.
    pub const OTHER: &str = "(other)";
    const INFERRED: &str = " [inferred]";

    pub fn new(service: impl Into<Name>, name: impl Into<Name>) -> Self {
        Self { service: service.into(), name: name.into() }
    }

    pub fn is_any(&self) -> bool {
        &*self.name == Self::ANY
    }

    /// The name of an operation that is known only from its callers' spans.
    pub fn inferred_name(verb: &str) -> Name {
        [verb, Self::INFERRED].concat().into()
    }

    pub fn is_inferred(&self) -> bool {
        self.name.ends_with(Self::INFERRED)
    }
}

impl fmt::Display for OperationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_any() { f.write_str(&self.service) } else { write!(f, "{} ({})", self.service, self.name) }
    }
}

/// An operation's totals. Times are means per visit.
#[derive(Clone, Debug, PartialEq)]
pub struct Operation {
    pub id: OperationId,
    pub visits: u64,
    /// Visits that no traced operation asked for: they entered the stack here.
    pub direct: u64,
    /// Direct visits that go on with a trace which began elsewhere, such as in a browser or in spans that were lost.
    pub continued: u64,
    /// How many requests a visit stands for: more than 1 under sampling.
    pub mean_weight: f64,
    /// Its service starts it by itself, such as on a timer, and also serves requests.
    pub is_job: bool,
    pub response: Duration,
    pub local: Duration,
    pub wait: Duration,
}

impl Operation {
    /// One that has had no visit.
    pub fn new(id: OperationId) -> Self {
        let (response, local, wait) = Default::default();
        Self { id, visits: 0, direct: 0, continued: 0, mean_weight: 1.0, is_job: false, response, local, wait }
    }

    /// How many requests its visits stand for.
    pub fn requests(&self) -> f64 {
        self.visits as f64 * self.mean_weight
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Callee {
    Operation(OperationId),
    /// Something that sends no spans, such as a database.
    External(Name),
}

/// The calls from one operation to one callee. Synchronous and asynchronous calls make separate edges.
#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    pub from: OperationId,
    pub to: Callee,
    pub calls: u64,
    /// Calls per visit of the caller: what counts for load.
    pub multiplier: f64,
    /// Calls in a row per visit of the caller: what counts for time. It is `multiplier` when no calls overlap.
    pub depth: f64,
    /// Edges of one caller that share a group run in parallel. Groups are numbered from 1.
    pub group: u32,
    pub asynchronous: bool,
    /// The mean length of one call, as the caller saw it.
    pub call_time: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    /// Stable, for scripts: `orphan-spans`.
    pub code: &'static str,
    pub count: u64,
    pub message: String,
}

/// Operations are sorted by id, and edges by caller, then callee.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Graph {
    pub traces: u64,
    pub spans: u64,
    pub operations: Vec<Operation>,
    pub edges: Vec<Edge>,
    pub warnings: Vec<Warning>,
}
