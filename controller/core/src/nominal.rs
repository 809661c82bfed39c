//! Nominal times, learnt from the visits that no throttling touched.

use std::collections::BTreeMap;

use trimtab_graph::{Callee, Graph, OperationId, Visit};

use crate::matching::Batch;
use crate::stack::Stack;
use crate::throttling::extent;
use crate::units::seconds;

/// An estimate rests on about this many of the latest visits.
const MEMORY: f64 = 100.0;
const MIN_VISITS: f64 = 5.0;

/// Means, in seconds.
#[derive(Default)]
struct Estimate {
    visits: f64,
    local: f64,
    wait: f64,
    in_calls: f64,
}

impl Estimate {
    /// `stalled` seconds of throttling may have fallen in any part of the visit, so they come off each.
    fn add(&mut self, visit: &Visit, stalled: f64) {
        self.visits = (self.visits + 1.0).min(MEMORY);
        let in_calls = visit.response.saturating_sub(visit.local);
        for (mean, time) in
            [(&mut self.local, visit.local), (&mut self.wait, visit.wait), (&mut self.in_calls, in_calls)]
        {
            *mean += ((time.as_secs_f64() - stalled).max(0.0) - *mean) / self.visits;
        }
    }
}

#[derive(Default)]
struct Estimates {
    unthrottled: Estimate,
    /// Of all visits. It stands in while too few were unthrottled.
    corrected: Estimate,
}

#[derive(Default)]
pub(crate) struct NominalTimes(BTreeMap<OperationId, Estimates>);

impl NominalTimes {
    pub fn learn(&mut self, stack: &Stack, batch: &Batch) {
        // A stalled caller lengthens the wait too.
        let service = &batch.operation.service;
        let callers = stack.services.get(service).map(|view| &view.callers);
        let stalls = stack.throttling_of(batch, callers.into_iter().flatten().chain([service]));
        let mut succeeded = batch.visits.iter().filter(|visit| !visit.has_failed).peekable();
        if succeeded.peek().is_none() {
            return;
        }
        let estimate = self.0.entry(batch.operation.clone()).or_default();
        for visit in succeeded {
            let (from, to) = extent(visit);
            let stalled: f64 = stalls.iter().map(|each| each.between(from, to).seconds).sum();
            estimate.corrected.add(visit, stalled);
            if stalled == 0.0 {
                estimate.unthrottled.add(visit, 0.0);
            }
        }
    }

    /// Puts nominal times in place of the graph's means, and forgets the operations that have left it.
    pub fn apply(&mut self, graph: &mut Graph) {
        self.0.retain(|id, _| graph.operations.binary_search_by(|operation| operation.id.cmp(id)).is_ok());
        for edge in graph.edges.iter_mut().filter(|edge| matches!(edge.to, Callee::External(_))) {
            // A caller that is throttled is late to see an answer, which lengthens the call.
            let caller = graph.operations.binary_search_by(|operation| operation.id.cmp(&edge.from));
            if let (Ok(at), Some(estimate)) = (caller, self.get(&edge.from)) {
                let measured = graph.operations[at].response.saturating_sub(graph.operations[at].local).as_secs_f64();
                edge.call_time = seconds(edge.call_time.as_secs_f64() * (estimate.in_calls / measured).min(1.0));
            }
        }
        for operation in &mut graph.operations {
            if let Some(estimate) = self.get(&operation.id) {
                (operation.local, operation.wait) = (seconds(estimate.local), seconds(estimate.wait));
            }
        }
    }

    fn get(&self, id: &OperationId) -> Option<&Estimate> {
        let Estimates { unthrottled, corrected } = self.0.get(id)?;
        Some(if unthrottled.visits >= MIN_VISITS { unthrottled } else { corrected })
    }
}
