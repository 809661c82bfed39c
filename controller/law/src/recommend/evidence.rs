//! What a recommendation rests on: the busiest half-minutes, tick by tick, and the requests that ran in them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use trimtab_graph::{Name, Visit, WallTime};

use crate::container::{Container, Sample};
use crate::matching::Batch;
use crate::stack::Stack;
use crate::{ContainerId, Objective};

/// The length of an episode, in seconds: the window in which an objective is judged.
pub(super) const EPISODE: f64 = 30.0;
/// An episode is closed this long after its end, when its traces have settled.
const SETTLING: f64 = 25.0;
/// Each takes about 1.2 KiB for a container, and 5 for an objective.
const MOST_EPISODES: usize = 40;
const MOST_SAMPLES: usize = 400;
/// Slower readings hide the bursts that a quota has to cover.
const LONGEST_TICK: f64 = 0.5;
/// Below this many cores, a service's peak is noise.
const LEAST_PEAK: f64 = 0.02;
/// The unit of a tick's CPU time, in seconds.
const GRAIN: f64 = 1e-4;

/// A cheap copy of what has been gathered.
#[derive(Clone, Default)]
pub struct Evidence {
    pub(super) episodes: Vec<Arc<Episode>>,
    /// These count every episode, kept or not.
    pub(super) records: Vec<Record>,
    pub(super) watched: Duration,
}

#[derive(Clone, Debug)]
pub struct Record {
    pub service: Name,
    pub objective: Objective,
    /// Traced requests: the sample that the figures rest on.
    pub requests: u64,
    /// Episodes with requests, and those of them that missed the objective.
    pub windows: u64,
    pub missed: u64,
    /// Requests a second in the busiest episode.
    pub peak_rate: f64,
}

#[derive(Default)]
pub(super) struct Episode {
    pub usage: BTreeMap<ContainerId, Usage>,
    pub traffic: Vec<Traffic>,
}

#[derive(Default)]
pub(super) struct Usage {
    pub service: Name,
    /// When each ended, in milliseconds of the episode, and its CPU time in grains.
    ticks: Vec<(u16, u16)>,
    seconds: f64,
}

impl Usage {
    /// Each tick's end and CPU time, in seconds.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, f64)> {
        self.ticks.iter().map(|&(end, used)| (f64::from(end) / 1e3, f64::from(used) * GRAIN))
    }

    /// In cores.
    pub fn mean(&self) -> f64 {
        self.ticks().map(|(_, used)| used).sum::<f64>() / self.seconds
    }

    /// The standard deviation of a tick, in cores.
    pub fn spread(&self) -> f64 {
        let (mean, count) = (self.mean(), self.ticks.len() as f64);
        let squares = self.ticks().map(|(_, used)| (used * count / self.seconds - mean).powi(2));
        (squares.sum::<f64>() / count).sqrt()
    }
}

/// The requests that count towards one objective.
pub(super) struct Traffic {
    pub service: Name,
    pub objective: Objective,
    /// The services that a request waits for, and how many times.
    pub path: BTreeMap<Name, f64>,
    /// One in `stride` of those `seen`.
    pub samples: Vec<Request>,
    stride: u64,
    seen: u64,
    weight: f64,
}

/// Times are in seconds.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub started: f32,
    pub response: f32,
    pub weight: f32,
}

impl Traffic {
    fn new(stack: &Stack, service: &Name, objective: Objective) -> Self {
        let visits = |name: &Name| {
            let own = stack.model.graph.operations.iter().filter(|each| &each.id.service == name);
            own.map(|each| each.visits as f64).sum::<f64>().max(1.0)
        };
        let path = stack.services.get(service).into_iter().flat_map(|view| &view.path);
        let path = path.map(|name| (name.clone(), (visits(name) / visits(service)).max(1.0))).collect();
        Self { service: service.clone(), objective, path, samples: Vec::new(), stride: 1, seen: 0, weight: 0.0 }
    }

    fn add(&mut self, started: f64, visit: &Visit) {
        if self.seen.is_multiple_of(self.stride) {
            let response = visit.response.saturating_add(visit.wait).as_secs_f32();
            self.samples.push(Request { started: started as f32, response, weight: visit.weight as f32 });
        }
        (self.seen, self.weight) = (self.seen + 1, self.weight + visit.weight);
        if self.samples.len() > MOST_SAMPLES {
            self.samples = self.samples.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
    }

    /// The objective's statistic, had each request been delayed by so many seconds.
    pub fn statistic(&self, delay: impl Fn(&Request) -> f64) -> Duration {
        let timed =
            |each: &Request| (crate::units::seconds(f64::from(each.response) + delay(each)), each.weight.into());
        self.objective.statistic.of(&mut self.samples.iter().map(timed).collect::<Vec<_>>()).unwrap_or_default()
    }
}

#[derive(Default)]
pub(crate) struct Recorder {
    /// By their number since the Unix epoch.
    open: BTreeMap<u64, Episode>,
    pub evidence: Evidence,
}

fn number_and_offset(seconds: f64) -> (u64, f64) {
    ((seconds / EPISODE) as u64, seconds % EPISODE)
}

impl Recorder {
    pub fn read(&mut self, stack: &Stack, now: WallTime) {
        let (number, offset) = number_and_offset(now.0.as_secs_f64());
        let fine = |container: &Container| container.sample.filter(|sample| sample.span < LONGEST_TICK);
        // Start-up work is no guide to the steady need.
        for container in stack.containers.iter().filter(|each| !stack.in_grace(each)) {
            let Some(Sample { span, used, .. }) = fine(container) else { continue };
            let usage = self.open.entry(number).or_default().usage.entry(container.spec.id.clone()).or_default();
            usage.service.clone_from(&container.service);
            usage.ticks.push(((offset * 1e3) as u16, (used / GRAIN).round() as u16));
            usage.seconds += span;
        }
        // One that is still to come was opened before the clock was set back.
        self.open.retain(|&opened, _| opened <= number);
        let is_over = |number: u64| (number + 1) as f64 * EPISODE + SETTLING < now.0.as_secs_f64();
        while let Some(entry) = self.open.first_entry().filter(|entry| is_over(*entry.key())) {
            self.evidence.keep(entry.remove());
        }
    }

    pub fn count(&mut self, stack: &Stack, batch: &Batch) {
        let (service, Some(judged)) = (&batch.operation.service, stack.judged(batch.operation)) else { return };
        for visit in batch.visits.iter().filter(|visit| judged.covers(visit)) {
            let (number, offset) = number_and_offset(visit.started.0.as_secs_f64());
            let Some(Episode { traffic, .. }) = self.open.get_mut(&number) else { continue };
            let known = traffic.iter().position(|each| &each.service == service && each.objective == judged.objective);
            let at = known.unwrap_or_else(|| {
                traffic.push(Traffic::new(stack, service, judged.objective));
                traffic.len() - 1
            });
            traffic[at].add(offset, visit);
        }
    }
}

impl Evidence {
    fn keep(&mut self, mut episode: Episode) {
        episode.usage.retain(|_, usage| usage.seconds > 0.8 * EPISODE && usage.ticks.is_sorted_by_key(|tick| tick.0));
        if episode.usage.is_empty() {
            return;
        }
        episode.usage.values_mut().for_each(|usage| usage.ticks.shrink_to_fit());
        self.watched += Duration::from_secs_f64(EPISODE);
        episode.traffic.iter().for_each(|traffic| self.record(traffic));
        self.episodes.push(Arc::new(episode));
        if self.episodes.len() > MOST_EPISODES {
            self.drop_the_quietest();
        }
    }

    fn record(&mut self, traffic: &Traffic) {
        let (service, objective) = (traffic.service.clone(), traffic.objective);
        let known = self.records.iter().position(|each| each.service == service && each.objective == objective);
        let at = known.unwrap_or_else(|| {
            self.records.push(Record { service, objective, requests: 0, windows: 0, missed: 0, peak_rate: 0.0 });
            self.records.len() - 1
        });
        let record = &mut self.records[at];
        record.requests += traffic.seen;
        record.windows += 1;
        record.missed += u64::from(traffic.statistic(|_| 0.0) > objective.limit);
        record.peak_rate = record.peak_rate.max(traffic.weight / EPISODE);
    }

    /// An episode is as busy as the service that came closest to its own peak in it. One with requests outranks
    /// those with none, since only it can be replayed.
    fn drop_the_quietest(&mut self) {
        let mut peaks: BTreeMap<&Name, f64> = BTreeMap::new();
        for usage in self.episodes.iter().flat_map(|episode| episode.usage.values()) {
            let peak = peaks.entry(&usage.service).or_insert(LEAST_PEAK);
            *peak = peak.max(usage.mean());
        }
        let rank = |episode: &Arc<Episode>| {
            let busy = episode.usage.values().map(|usage| usage.mean() / peaks[&usage.service]).fold(0.0, f64::max);
            if episode.traffic.is_empty() && busy < 1.0 { busy - 1.0 } else { busy }
        };
        let ranks = self.episodes.iter().map(rank).enumerate();
        if let Some((at, _)) = ranks.min_by(|one, other| one.1.total_cmp(&other.1)) {
            self.episodes.remove(at);
        }
    }
}
