//! Keeps the books on settled traces: totals for reports, and the recent past for the controller.

mod catalog;
mod graph;
mod recent;
mod tally;
mod window;

use std::sync::Arc;
use std::time::Duration;

use trimtab_graph::{Graph, Visit, WallTime, Window};

use self::catalog::{Catalog, End, OperationKey, Route};
use self::recent::Recent;
use self::tally::{Fan, Tally, VisitSum};
use self::window::OpenWindow;
use crate::Settings;
use crate::span::TraceId;
use crate::trace::{Stay, Target, Trace};
use crate::warnings::Counters;

/// What a trace needs in order to steer. A trace from a file has none.
#[derive(Clone, Copy)]
pub(crate) struct Live {
    pub now: Duration,
    pub id: TraceId,
    /// How many traces it stands for, after shedding.
    pub weight: f64,
}

pub(crate) struct Ledger {
    counters: Counters,
    catalog: Catalog,
    total: Tally,
    recent: Recent,
    window: OpenWindow,
    fan: Fan,
}

impl Ledger {
    pub fn new(settings: &Settings, counters: Counters) -> Self {
        let (total, recent, window, fan) = Default::default();
        Self { catalog: Catalog::new(settings, counters.clone()), counters, total, recent, window, fan }
    }

    pub fn record(&mut self, trace: &Trace<'_>, live: Option<Live>) {
        let keys: Vec<Option<OperationKey>> = (trace.stays.iter())
            .map(|Stay { entry, left_out, .. }| {
                left_out.is_none().then(|| self.catalog.operation(entry.service(), &entry.shape.operation))
            })
            .collect();
        let counted = || trace.stays.iter().zip(&keys).filter_map(|(stay, key)| Some((stay, (*key)?)));
        let steering = || counted().filter(|(stay, _)| stay.steers);

        self.total.add_trace(trace.spans);
        for (stay, key) in counted() {
            self.total.add_visits(key, sum(stay, stay.direct, stay.wait));
        }

        // Health checks go on when traffic stops, and must not push it out of the recent graph.
        let live = live.filter(|_| steering().next().is_some());
        let mut recent = live.map(|live| self.recent.at(live.now));
        if let (Some(live), Some(recent)) = (live, &mut recent) {
            recent.add_trace(trace.spans);
            for (stay, key) in steering() {
                let (direct, wait) = within_stack(stay, trace);
                recent.add_visits(key, sum(stay, direct, wait));
            }
            let visits = steering().map(|(stay, key)| {
                let ((direct, wait), interval) = (within_stack(stay, trace), stay.entry.interval());
                Visit {
                    operation: self.catalog.id(key).clone(),
                    instance: Arc::clone(&stay.entry.resource.instance),
                    started: WallTime(Duration::from_nanos(interval.start)),
                    response: Duration::from_nanos(interval.nanos()),
                    local: Duration::from_nanos(stay.local),
                    wait: Duration::from_nanos(wait),
                    direct,
                    weight: stay.weight * live.weight,
                }
            });
            self.window.add(live.id, trace.stays.len(), visits);
        }

        let mut calls: Vec<_> = (trace.calls.iter())
            .filter_map(|call| {
                let from = keys[call.caller]?;
                let to = match call.target {
                    Target::Stay(callee) => End::Operation(keys[callee]?),
                    Target::External(name) => self.catalog.external(name),
                };
                let edge = self.catalog.edge(Route { from, to, asynchronous: call.asynchronous })?;
                Some((call.caller, edge, call.interval))
            })
            .collect();
        calls.sort_unstable();
        for of_caller in calls.chunk_by(|a, b| a.0 == b.0) {
            self.fan.measure(of_caller);
            self.total.add_fan(&self.fan);
            if let Some(recent) = recent.as_mut().filter(|_| trace.stays[of_caller[0].0].steers) {
                recent.add_fan(&self.fan);
            }
        }
    }

    pub fn graph(&self) -> Graph {
        graph::build(&self.total, &self.catalog, self.counters.warnings())
    }

    pub fn counts(&self) -> Graph {
        Graph {
            traces: self.total.traces,
            spans: self.total.spans,
            warnings: self.counters.warnings(),
            ..Graph::default()
        }
    }

    pub fn recent_graph(&self) -> Graph {
        graph::build(&self.recent.sum(), &self.catalog, self.counters.warnings())
    }

    pub fn take_window(&mut self) -> Window {
        std::mem::take(&mut self.window).close()
    }
}

/// Whether a visit is direct, and its wait, once browsers and phones are taken out of the picture.
fn within_stack(stay: &Stay<'_>, trace: &Trace<'_>) -> (bool, u64) {
    let from_outside = stay.caller.is_some_and(|caller| trace.stays[caller].entry.resource.outside);
    if from_outside { (true, 0) } else { (stay.direct, stay.wait) }
}

fn sum(stay: &Stay<'_>, direct: bool, wait: u64) -> VisitSum {
    let response = stay.entry.interval().nanos().into();
    VisitSum { visits: 1, direct: direct.into(), response, local: stay.local.into(), wait: wait.into() }
}
