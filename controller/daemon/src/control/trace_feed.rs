//! The part of a tick that gives the controller the collector's visits and graph. Workers fetch both.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::warn;
use trimtab_core::Controller;
use trimtab_graph::{Graph, Name, Window};
use trimtab_report::text::sanitize;

use super::role::Tick;
use super::worker::Worker;
use crate::state::GraphSnapshot;
use crate::traces::TraceSource;

/// Splitting the objectives over a graph needs the controller, and so runs on the control thread. Graphs are spaced
/// so that it takes no more than this share of the time, however large they are.
const MAX_SPLIT_SHARE: f64 = 0.02;
const MIN_SECONDS_PER_GRAPH: u64 = 2;
const MAX_SECONDS_PER_GRAPH: u64 = 20;
/// Bounds the log, since warnings quote names from spans.
const MAX_WARNINGS: usize = 200;

pub struct TraceFeed {
    windows: Worker<(), Window>,
    /// Takes the declared services. The controller takes one copy of the graph, and the API the other.
    graphs: Worker<Vec<Name>, [Graph; 2]>,
    seconds_until_graph: u64,
    warned: HashSet<String>,
}

impl TraceFeed {
    pub fn new(traces: Arc<dyn TraceSource>) -> io::Result<Self> {
        let source = traces.clone();
        let windows = Worker::spawn("visits", move |()| source.take_window())?;
        let graphs = Worker::spawn("graph", move |declared| {
            traces.set_declared(declared);
            let graph = traces.recent_graph();
            [graph.clone(), graph]
        })?;
        Ok(Self { windows, graphs, seconds_until_graph: 0, warned: HashSet::new() })
    }

    /// For a new controller.
    pub fn restart(&mut self) {
        self.warned.clear();
        self.seconds_until_graph = 0;
    }

    pub fn tick(&mut self, controller: &mut Controller, tick: &Tick) {
        if let Some(window) = self.windows.take() {
            controller.add_visits(tick.now, &window);
        }
        // No trace has settled by the first tick, and the declared graph need not wait for a worker.
        if let Some(graphs) = self.graphs.take().or_else(|| (tick.number == 0).then(Default::default)) {
            let began = Instant::now();
            self.set_graph(controller, tick, graphs);
            self.seconds_until_graph = seconds_per_graph(began.elapsed());
        }
        if tick.every(1) {
            self.windows.submit(());
            self.seconds_until_graph = self.seconds_until_graph.saturating_sub(1);
            if self.seconds_until_graph == 0 {
                self.graphs.submit(tick.settings.services.keys().map(|name| name.as_str().into()).collect());
            }
        }
    }

    fn set_graph(&mut self, controller: &mut Controller, tick: &Tick, [graph, recent]: [Graph; 2]) {
        controller.set_graph(graph);
        let (model, budgets) = (controller.model().clone(), controller.budgets().clone());
        tick.state.graph.publish(GraphSnapshot { recent, model, budgets, settings: tick.settings.clone() });
        tick.state.learnt.publish(controller.learnt());
        tick.state.evidence.publish(controller.evidence());
        log_new_warnings(controller, &mut self.warned);
    }
}

fn seconds_per_graph(split_time: Duration) -> u64 {
    ((split_time.as_secs_f64() / MAX_SPLIT_SHARE).ceil() as u64).clamp(MIN_SECONDS_PER_GRAPH, MAX_SECONDS_PER_GRAPH)
}

/// A warning whose figures alone have changed is not new.
fn log_new_warnings(controller: &Controller, warned: &mut HashSet<String>) {
    for warning in controller.model().graph.warnings.iter().chain(&controller.budgets().warnings) {
        let is_figure = |word: &&str| word.starts_with(|c: char| c.is_ascii_digit());
        let wording = warning.message.split(' ').filter(|word| !is_figure(word)).collect();
        if warned.len() < MAX_WARNINGS && warned.insert(wording) {
            warn!("{} ({})", sanitize(&warning.message), warning.code);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_graph_that_is_slow_to_split_comes_less_often() {
        assert_eq!([0, 30, 190, 5000].map(Duration::from_millis).map(seconds_per_graph), [2, 2, 10, 20]);
    }
}
