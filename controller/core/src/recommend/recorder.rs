//! Turns readings and visits into evidence.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trimtab_graph::{Name, OperationId, WallTime};

use super::bursts::Bursts;
use super::evidence::{Evidence, UsageWindow, WINDOW};
use super::traffic::Traffic;
use super::usage::{Reading, TICK, Usage, undo_throttling};
use crate::ContainerId;
use crate::container::Container;
use crate::counters::Sample;
use crate::matching::Batch;
use crate::stack::Stack;

/// A window is closed this long after its end, when its traces have settled.
const SETTLING: f64 = 25.0;
/// Slower readings hide the bursts that a quota has to cover.
const MAX_TICK: f64 = 0.5;
/// A tick with fewer seconds of CPU is idle.
const MIN_BUSY: f64 = 0.002;
/// The CPU time of a container that is older when it is first read says little about its start-up.
const MAX_START_AGE: Duration = Duration::from_secs(30);
/// Ten minutes, however long the grace period is.
const MAX_START_TICKS: usize = 6000;

/// A container's present run, as far as it has gone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RunSoFar {
    pub started: WallTime,
    /// CPU time.
    pub used: Duration,
}

#[derive(Default)]
struct Series {
    service: Name,
    /// The host's.
    cores: f64,
    readings: Vec<Reading>,
}

#[derive(Default)]
struct OpenWindow {
    series: BTreeMap<ContainerId, Series>,
    traffic: Vec<Traffic>,
    visits: BTreeMap<Name, u64>,
}

#[derive(Default)]
pub(crate) struct Recorder {
    /// By their number since the Unix epoch.
    open: BTreeMap<u64, OpenWindow>,
    /// By each container's key: the readings of its start-up, or nothing if that is over or was not seen.
    starts: BTreeMap<u64, Option<Vec<Reading>>>,
    pub evidence: Evidence,
}

fn number_and_offset(seconds: f64) -> (u64, f64) {
    ((seconds / WINDOW) as u64, seconds % WINDOW)
}

impl Recorder {
    pub fn read(&mut self, stack: &Stack, now: WallTime) {
        let (number, end) = number_and_offset(now.0.as_secs_f64());
        for container in &stack.containers {
            let Some(Sample { span, used, throttled, .. }) = container.sample else { continue };
            let reading = Reading { end, span, used, throttled };
            self.read_start(stack, container, reading);
            // Start-up may take longer under a limit than other work may, so it is kept apart.
            if span < MAX_TICK && !stack.in_grace(container) {
                let series = self.open.entry(number).or_default().series.entry(container.spec.id.clone()).or_default();
                (series.service, series.cores) = (container.service.clone(), container.spec.capacity.0);
                series.readings.push(reading);
            }
        }
        // One that is still to come was opened before the clock was set back.
        self.open.retain(|&opened, _| opened <= number);
        let is_over = |number: u64| (number + 1) as f64 * WINDOW + SETTLING < now.0.as_secs_f64();
        while let Some(entry) = self.open.first_entry().filter(|entry| is_over(*entry.key())) {
            let window = entry.remove();
            self.close(stack, window);
        }
    }

    /// Begins to follow the start-up of each container that is new and young.
    pub fn find_starts(&mut self, stack: &Stack, now: WallTime, run: impl Fn(&ContainerId) -> Option<RunSoFar>) {
        for Container { key, spec, .. } in &stack.containers {
            if !self.starts.contains_key(key)
                && let Some(RunSoFar { started, used }) = run(&spec.id)
            {
                let age = now.0.saturating_sub(started.0);
                self.starts.insert(*key, (age <= MAX_START_AGE).then(|| unseen_readings(age, used)));
            }
        }
        if self.starts.len() > stack.containers.len() {
            self.starts.retain(|key, _| stack.containers.iter().any(|each| each.key == *key));
        }
    }

    fn read_start(&mut self, stack: &Stack, container: &Container, reading: Reading) {
        let Some(start) = self.starts.get_mut(&container.key) else { return };
        start.iter_mut().for_each(|readings| readings.push(reading));
        if let Some(mut readings) = start.take_if(|it| !stack.in_grace(container) || it.len() >= MAX_START_TICKS) {
            undo_throttling(&mut readings, container.spec.capacity.0);
            self.evidence.service(&container.service).start_up.get_or_insert_default().include(Bursts::of(&readings));
        }
    }

    pub fn count(&mut self, stack: &Stack, batch: &Batch) {
        let service = &batch.operation.service;
        // The first visits after a long pause come before the graph has their operation.
        let scope =
            stack.scope(batch.operation).or_else(|| stack.scope(&OperationId::new(&**service, OperationId::ANY)));
        for visit in &batch.visits {
            let (number, offset) = number_and_offset(visit.started.0.as_secs_f64());
            let Some(OpenWindow { traffic, visits, .. }) = self.open.get_mut(&number) else { continue };
            if !batch.containers.is_empty() {
                *visits.entry(service.clone()).or_default() += 1;
            }
            let Some(scope) = scope.filter(|scope| scope.covers(visit)) else { continue };
            let at = traffic.iter().position(|each| each.is_for(service, scope.objective)).unwrap_or_else(|| {
                let mut new = Traffic::new(service.clone(), scope.objective);
                new.extend_path(stack);
                traffic.push(new);
                traffic.len() - 1
            });
            traffic[at].add(offset, visit);
        }
    }

    fn close(&mut self, stack: &Stack, OpenWindow { series, mut traffic, visits }: OpenWindow) {
        let usage: Vec<Usage> = series.into_values().filter_map(|series| self.summarize(series)).collect();
        for service in usage.iter().map(|usage| &usage.service).collect::<BTreeSet<_>>() {
            let record = self.evidence.service(service);
            record.windows = record.windows.saturating_add(1);
            record.visits = record.visits.saturating_add(visits.get(service).copied().unwrap_or(0));
        }
        // A start-up can be over before spans give the service its name.
        for container in &stack.containers {
            if let Some(start) =
                self.evidence.services.get(container.spec.identity.service()).and_then(|it| it.start_up)
            {
                self.evidence.service(&container.service).start_up.get_or_insert_default().include(start);
            }
        }
        self.evidence.in_force = stack.model.objectives.iter().map(|(id, it)| (id.service.clone(), *it)).collect();
        self.evidence.in_force.dedup();
        if !usage.is_empty() {
            traffic.iter_mut().for_each(|traffic| traffic.extend_path(stack));
            self.evidence.keep(UsageWindow { usage, traffic });
        }
    }

    /// Adds a series to its service's record. Returns it if it is whole enough to be replayed.
    fn summarize(&mut self, Series { service, cores, mut readings }: Series) -> Option<Usage> {
        undo_throttling(&mut readings, cores);
        let record = self.evidence.service(&service);
        record.bursts.include(Bursts::of(&readings));
        let busy = readings.iter().filter(|each| each.used >= MIN_BUSY).count();
        record.busy_ticks = record.busy_ticks.saturating_add(busy as u64);
        let usage = Usage::new(service, &readings);
        (usage.seconds > 0.8 * WINDOW && readings.is_sorted_by_key(|each| each.end)).then(|| {
            record.peak = record.peak.max(usage.mean());
            usage
        })
    }
}

/// Stands in for the time before a container's first reading. That work is taken to have come at once, on one core or
/// on as many as it must have had.
fn unseen_readings(age: Duration, used: Duration) -> Vec<Reading> {
    let ticks = (age.min(used).as_secs_f64() / TICK).ceil().max(1.0);
    vec![Reading { end: 0.0, span: TICK, used: used.as_secs_f64() / ticks, throttled: 0.0 }; ticks as usize]
}
