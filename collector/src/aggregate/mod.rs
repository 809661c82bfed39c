//! Sums up settled traces: totals for reports, and the recent past for the controller.

mod catalog;
mod graph;
mod recent;
mod sums;
mod window;

use std::sync::Arc;
use std::time::Duration;

use trimtab_graph::WallTime;

use self::catalog::{Catalog, End, OperationKey, Route};
pub(crate) use self::graph::Snapshot;
use self::recent::Recent;
use self::sums::{Sums, VisitCalls, VisitSum};
pub(crate) use self::window::SharedWindow;
use crate::Settings;
use crate::directory::Directory;
use crate::span::TraceId;
use crate::trace::{Inference, Target, Trace, Visit};
use crate::warnings::Counters;

/// What a trace needs in order to count for quotas. One from a file has none.
#[derive(Clone, Copy)]
pub(crate) struct LiveTrace {
    pub now: Duration,
    pub id: TraceId,
    /// How many traces it stands for, after shedding.
    pub weight: f64,
}

pub(crate) struct Aggregator {
    counters: Counters,
    catalog: Catalog,
    inference: Inference,
    total: Sums,
    recent: Recent,
    window: SharedWindow,
    visit_calls: VisitCalls,
}

impl Aggregator {
    pub fn new(settings: &Settings, counters: Counters) -> Self {
        let (inference, total, recent, window, visit_calls) = Default::default();
        Self {
            catalog: Catalog::new(settings, counters.clone()),
            counters,
            inference,
            total,
            recent,
            window,
            visit_calls,
        }
    }

    /// Returns the one that it replaces.
    pub fn set_directory(&mut self, directory: Directory) -> Directory {
        self.inference.set_directory(directory)
    }

    pub fn record(&mut self, mut trace: Trace<'_>, live: Option<LiveTrace>) {
        if let Some(live) = live {
            self.inference.apply(&mut trace, live.now);
        }
        let trace = &trace;
        let keys: Vec<Option<OperationKey>> = (trace.visits.iter())
            .map(|visit| visit.left_out.is_none().then(|| self.catalog.operation(visit.service(), visit.operation())))
            .collect();
        let counted = || trace.visits.iter().zip(&keys).filter_map(|(visit, key)| Some((visit, (*key)?)));
        let steering = || counted().filter(|(visit, _)| visit.steers);

        self.total.add_trace(trace.spans);
        for (visit, key) in counted() {
            self.total.add_visits(key, sum(visit, visit.direct, visit.wait));
        }

        // Health checks go on when traffic stops, and must not push it out of the recent graph.
        let live = live.filter(|_| steering().next().is_some());
        let mut recent = live.map(|live| self.recent.at(live.now));
        if let (Some(live), Some(recent)) = (live, &mut recent) {
            recent.add_trace(trace.spans);
            for (visit, key) in steering() {
                let (direct, wait) = within_stack(visit, trace);
                recent.add_visits(key, sum(visit, direct, wait));
            }
            let visits = steering().map(|(visit, key)| {
                let ((direct, wait), interval) = (within_stack(visit, trace), visit.entry.interval());
                trimtab_graph::Visit {
                    operation: self.catalog.names().id(key).clone(),
                    instance: Arc::clone(visit.instance()),
                    started: WallTime(Duration::from_nanos(interval.start)),
                    response: Duration::from_nanos(interval.nanos()),
                    local: Duration::from_nanos(visit.local),
                    wait: Duration::from_nanos(wait),
                    direct,
                    weight: visit.weight * live.weight,
                }
            });
            self.window.add(live.id, trace.visits.len(), visits);
        }

        let mut calls: Vec<_> = (trace.calls.iter())
            .filter_map(|call| {
                let from = keys[call.caller]?;
                let to = match call.target {
                    Target::Visit(callee) => End::Operation(keys[callee]?),
                    Target::External(name) => self.catalog.external(name),
                    Target::Service(ref name) => self.catalog.external(Some(name)),
                };
                let edge = self.catalog.edge(Route { from, to, asynchronous: call.asynchronous })?;
                Some((call.caller, edge, call.interval))
            })
            .collect();
        calls.sort_unstable();
        for of_caller in calls.chunk_by(|a, b| a.0 == b.0) {
            self.visit_calls.measure(of_caller);
            self.total.add_calls(&self.visit_calls);
            if let Some(recent) = recent.as_mut().filter(|_| trace.visits[of_caller[0].0].steers) {
                recent.add_calls(&self.visit_calls);
            }
        }
    }

    /// Everything since the start.
    pub fn total(&self) -> Snapshot {
        self.snapshot(self.total.clone(), Vec::new())
    }

    /// The recent visits that may steer.
    pub fn recent(&self) -> Snapshot {
        let (open, closed) = self.recent.slices();
        self.snapshot(open, closed)
    }

    fn snapshot(&self, sums: Sums, earlier: Vec<Arc<Sums>>) -> Snapshot {
        let superseded = Arc::clone(self.inference.superseded());
        Snapshot { sums, earlier, superseded, names: self.catalog.names().clone(), counters: self.counters.clone() }
    }

    pub fn traces_and_spans(&self) -> (u64, u64) {
        (self.total.traces, self.total.spans)
    }

    pub fn window(&self) -> &SharedWindow {
        &self.window
    }
}

/// Whether a visit is direct, and its wait, if calls from browsers and phones count as entering the stack.
fn within_stack(visit: &Visit<'_>, trace: &Trace<'_>) -> (bool, u64) {
    let from_outside = visit.caller.is_some_and(|caller| trace.visits[caller].entry.resource.outside);
    if from_outside { (true, 0) } else { (visit.direct, visit.wait) }
}

fn sum(visit: &Visit<'_>, direct: bool, wait: u64) -> VisitSum {
    let response = visit.entry.interval().nanos().into();
    VisitSum { visits: 1, direct: direct.into(), response, local: visit.local.into(), wait: wait.into() }
}
