//! The control loop: it feeds the controller from the collector and the fleet, and hands its plan to the fleet.
//!
//! It has a thread of its own, so that no flood of spans or requests delays a tick.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tracing::{info, warn};
use trimtab_collector::live::Reader;
use trimtab_docker::{Fleet, Managed, Standing};
use trimtab_graph::Name;
use trimtab_law::{Controller, Learnt, Moment, PolicyKind, Settings};

use super::board::{Board, Split};
use super::services::Services;
use crate::failure::{Failure, Outcome};
use crate::output::inert;
use crate::runtime::wall_time;

/// The scheduler's usual period.
const TICK: Duration = Duration::from_millis(100);
const TICKS_PER_WINDOW: u64 = 10;
const TICKS_PER_GRAPH: u64 = 20;
const TICKS_PER_POINT: u64 = 50;
/// Bounds the log, since warnings quote names from spans.
const MOST_WARNINGS: usize = 200;

pub struct Control {
    pub policy: PolicyKind,
    pub is_observing: bool,
    pub traces: Reader,
    /// Nothing when there is no engine to ask.
    pub fleet: Option<Fleet>,
    pub board: Arc<Board>,
}

impl Control {
    /// The thread ends when the board says that the sidecar is stopping.
    pub fn spawn(self, settings: Settings, learnt: Learnt) -> Outcome<JoinHandle<()>> {
        self.board.services.post(Services::new(&self, &[], &[]));
        let thread = std::thread::Builder::new().name("control".into()).spawn(move || self.run(settings, learnt));
        thread.map_err(|error| Failure::failed(format!("cannot start the control loop: {error}")))
    }

    fn run(self, mut settings: Settings, learnt: Learnt) {
        let origin = Instant::now();
        let start = |settings: &Settings, learnt| {
            Controller::new(self.policy, settings.clone()).inheriting(learnt).keeping_evidence()
        };
        let mut controller = start(&settings, learnt);
        let mut warned = HashSet::new();
        let mut due = origin;
        while self.board.stopping.get().is_none() {
            let lateness = due.elapsed();
            if let Some(reloaded) = self.board.reloaded().take() {
                // The old budgets may not hold, so every container starts from its ceiling.
                let learnt = controller.learnt().unwrap_or_default();
                (controller, settings) = (start(&reloaded, learnt), reloaded);
                warned.clear();
            }
            let (now, tick) = (Moment { elapsed: origin.elapsed(), wall: wall_time() }, self.board.ticks());
            let standings = self.fleet.as_ref().map(Fleet::standings).unwrap_or_default();

            self.steer(&mut controller, now, origin, &standings);
            if tick.is_multiple_of(TICKS_PER_WINDOW) {
                controller.add_visits(now, &self.traces.take_window());
                if tick.is_multiple_of(TICKS_PER_GRAPH) {
                    self.split(&mut controller, &settings, &standings);
                    log_new_warnings(&controller, &mut warned);
                }
                self.board.services.post(Services::new(&self, &controller.status(), &standings));
            }
            if tick.is_multiple_of(TICKS_PER_POINT) {
                self.board.history().add_point(now.wall, &self.board.services.read());
            }
            self.board.count_tick(lateness);

            // After a late tick, a run of short ones would only read noise.
            due = (due + TICK).max(Instant::now() + TICK / 2);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
    }

    fn split(&self, controller: &mut Controller, settings: &Settings, standings: &[Standing]) {
        let unmanaged = standings.iter().filter(|standing| standing.managed().is_none());
        controller.set_unmanaged_objectives(Standing::objectives(unmanaged));
        let recent = self.traces.recent_graph();
        controller.set_graph(recent.clone());
        let (model, budgets) = (controller.model().clone(), controller.budgets().clone());
        self.board.split.post(Split { recent, model, budgets, settings: settings.clone() });
        self.board.learnt.post(controller.learnt());
        self.board.evidence.post(controller.evidence());
    }

    fn steer(&self, controller: &mut Controller, now: Moment, origin: Instant, standings: &[Standing]) {
        let Some(fleet) = &self.fleet else { return };
        let managed: BTreeMap<&Name, &Managed> =
            standings.iter().filter_map(Standing::managed).map(|each| (&each.spec.id, each)).collect();
        controller.set_containers(now, managed.values().map(|each| each.spec.clone()).collect());
        for planned in controller.plan(now, |id| managed.get(id)?.counters(origin)) {
            let Some(container) = managed.get(&planned.id) else { continue };
            let is_news = fleet.order(&container.spec, planned.quota, &planned.reason);
            if is_news && planned.quota != planned.previous {
                self.board.quota_changes.fetch_add(1, Ordering::Relaxed);
                self.board.history().add_decision(now.wall, container.spec.name.clone(), &planned);
                if self.is_observing {
                    info!("{}: would set {} cores: {}", container.spec.name, planned.quota, planned.reason);
                }
            }
        }
    }
}

/// A warning whose figures alone have changed is not new.
fn log_new_warnings(controller: &Controller, warned: &mut HashSet<String>) {
    for warning in controller.model().graph.warnings.iter().chain(&controller.budgets().warnings) {
        let is_figure = |word: &&str| word.starts_with(|c: char| c.is_ascii_digit());
        let gist = warning.message.split(' ').filter(|word| !is_figure(word)).collect();
        if warned.len() < MOST_WARNINGS && warned.insert(gist) {
            warn!("{} ({})", inert(&warning.message), warning.code);
        }
    }
}
