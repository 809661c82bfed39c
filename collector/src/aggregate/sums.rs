//! Sums over visits. They are integers, so the order in which traces settle changes nothing.

use std::ops::AddAssign;

use foldhash::HashMap;

use super::catalog::{EdgeKey, OperationKey};
use crate::span::{Interval, union};

/// Calls that overlap by no more than this ran one after the other.
const OVERLAP_NANOS: u64 = 1_000_000;
/// Pairs grow as the square of edges. Edges beyond these limits count as sequential, the reading that asks for
/// more CPU.
const MAX_PAIRED_EDGES: usize = 128;
const MAX_PAIRS: usize = 50_000;

pub(super) const DEPTH_UNIT: u128 = 1_000_000;

/// Times are in nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct VisitSum {
    pub visits: u64,
    pub direct: u64,
    pub response: u128,
    pub local: u128,
    pub wait: u128,
}

impl AddAssign for VisitSum {
    fn add_assign(&mut self, other: Self) {
        self.visits += other.visits;
        self.direct += other.direct;
        self.response += other.response;
        self.local += other.local;
        self.wait += other.wait;
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CallSum {
    pub calls: u64,
    pub nanos: u128,
    /// Calls in a row, in [`DEPTH_UNIT`]s.
    pub depth: u128,
}

impl AddAssign for CallSum {
    fn add_assign(&mut self, other: Self) {
        self.calls += other.calls;
        self.nanos += other.nanos;
        self.depth += other.depth;
    }
}

/// The calls of one visit, by edge. Its buffers serve one visit after another.
#[derive(Default)]
pub(super) struct VisitCalls {
    edges: Vec<(EdgeKey, CallSum)>,
    /// When each edge had a call under way, edge after edge, and where each edge's part ends.
    busy: Vec<Interval>,
    ends: Vec<usize>,
    /// Two edges, and whether their calls overlapped.
    pairs: Vec<([EdgeKey; 2], bool)>,
}

impl VisitCalls {
    /// Takes sorted calls.
    pub fn measure(&mut self, calls: &[(usize, EdgeKey, Interval)]) {
        self.edges.clear();
        self.busy.clear();
        self.ends.clear();
        self.pairs.clear();
        for of_edge in calls.chunk_by(|a, b| a.1 == b.1) {
            let from = self.busy.len();
            self.busy.extend(union(of_edge.iter().map(|call| call.2)));
            self.ends.push(self.busy.len());

            // Depth is the time that the edge was busy, in calls of mean length.
            let busy: u128 = self.busy[from..].iter().map(|part| u128::from(part.nanos())).sum();
            let nanos: u128 = of_edge.iter().map(|call| u128::from(call.2.nanos())).sum();
            let serial = of_edge.len() as u128 * DEPTH_UNIT;
            let depth = (serial * busy).checked_div(nanos).unwrap_or(serial);
            self.edges.push((of_edge[0].1, CallSum { calls: of_edge.len() as u64, nanos, depth }));
        }
        let busy = |at: usize| &self.busy[at.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[at]];
        for second in 1..self.edges.len().min(MAX_PAIRED_EDGES) {
            for first in 0..second {
                self.pairs.push(([self.edges[first].0, self.edges[second].0], overlap(busy(first), busy(second))));
            }
        }
    }
}

fn overlap(mut one: &[Interval], mut other: &[Interval]) -> bool {
    while let ([a, after_a @ ..], [b, after_b @ ..]) = (one, other) {
        if a.overlap(*b) > OVERLAP_NANOS {
            return true;
        }
        if a.end < b.end { one = after_a } else { other = after_b }
    }
    false
}

#[derive(Clone, Debug, Default)]
pub(super) struct Sums {
    pub traces: u64,
    pub spans: u64,
    pub operations: HashMap<OperationKey, VisitSum>,
    pub edges: HashMap<EdgeKey, CallSum>,
    /// Visits in which two edges overlapped, less those in which both were used and did not.
    pub votes: HashMap<[EdgeKey; 2], i64>,
}

impl Sums {
    pub fn add_trace(&mut self, spans: usize) {
        self.traces += 1;
        self.spans += spans as u64;
    }

    pub fn add_visits(&mut self, operation: OperationKey, sum: VisitSum) {
        *self.operations.entry(operation).or_default() += sum;
    }

    pub fn add_calls(&mut self, visit_calls: &VisitCalls) {
        for &(edge, sum) in &visit_calls.edges {
            *self.edges.entry(edge).or_default() += sum;
        }
        for &(pair, overlapped) in &visit_calls.pairs {
            self.vote(pair, if overlapped { 1 } else { -1 });
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.traces += other.traces;
        self.spans += other.spans;
        other.operations.iter().for_each(|(&operation, &sum)| self.add_visits(operation, sum));
        other.edges.iter().for_each(|(&edge, &sum)| *self.edges.entry(edge).or_default() += sum);
        other.votes.iter().for_each(|(&pair, &votes)| self.vote(pair, votes));
    }

    fn vote(&mut self, pair: [EdgeKey; 2], votes: i64) {
        if let Some(sum) = self.votes.get_mut(&pair) {
            *sum += votes;
        } else if self.votes.len() < MAX_PAIRS {
            self.votes.insert(pair, votes);
        }
    }
}
