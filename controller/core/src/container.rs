//! One managed container, and the recent history of its CPU counters.

use std::time::Duration;

use trimtab_graph::Name;

use crate::cluster::{Guidance, Remote, Surge};
use crate::counters::Sample;
use crate::throttling::Throttling;
use crate::traffic::Traffic;
use crate::urgency::Urgency;
use crate::{
    Allocation, Applied, Bounds, ContainerSpec, Cores, Counters, Moment, Observation, Reason, Requesting, Setting,
    Settings, Weight,
};

/// The time constant of the usage and throttling that are shown to people.
const USAGE_SMOOTHING: f64 = 5.0;

const NOTABLE_THROTTLING: f64 = 0.1;

pub(crate) struct Container {
    pub spec: ContainerSpec,
    /// Never used twice, not even for a restart. Policies keep their state under it.
    pub key: u64,
    pub service: Name,
    /// When a visit to `service` last pointed at this very container.
    pub identified_at: Option<Duration>,
    pub bounds: Bounds,
    pub since: Duration,
    /// The quota that was last planned, and why.
    pub quota: Cores,
    pub reason: Reason,
    pub weight: Setting<Weight>,
    /// The quota that the kernel enforces, and since when. Throttling is a verdict on this one, not on the plan.
    pub applied: Cores,
    pub applied_at: Duration,
    /// What its counters showed since the last plan.
    pub sample: Option<Sample>,
    pub usage: Option<Cores>,
    /// The most that it has used from one reading to the next, which shows how many cores it can keep busy.
    pub peak: Cores,
    /// The share of the time in which it had work and no quota.
    pub throttled: Option<f64>,
    /// The share of the time in which it waited for a core, where the kernel tells. It can be below zero.
    waiting: Option<f64>,
    /// What it would use if its waiting work ran at once.
    pub runnable: Cores,
    pub traffic: Traffic,
    pub urgency: Urgency,
    counters: Option<Counters>,
    pub throttling: Throttling,
    /// On an agent: what the coordinator last said of it, and when.
    pub guidance: Option<(Duration, Guidance)>,
    /// On an agent: a surge at a caller on another node, of which word has just come.
    pub remote_surge: Option<Surge>,
    /// On a coordinator: what its agent last said.
    pub remote: Option<Remote>,
}

impl Container {
    pub fn new(spec: ContainerSpec, key: u64, now: Duration, settings: &Settings) -> Self {
        let mut container = Container {
            service: spec.identity.service().clone(),
            bounds: Bounds { floor: spec.limit, ceiling: spec.limit },
            quota: spec.limit,
            applied: spec.limit,
            applied_at: now,
            spec,
            key,
            identified_at: None,
            since: now,
            reason: Reason::Starting,
            weight: Setting::Original,
            sample: None,
            usage: None,
            peak: Cores(0.0),
            throttled: None,
            waiting: None,
            runnable: Cores(0.0),
            traffic: Traffic::default(),
            urgency: Urgency::default(),
            counters: None,
            throttling: Throttling::default(),
            guidance: None,
            remote_surge: None,
            remote: None,
        };
        container.rebound(settings);
        container.quota = container.opening();
        container
    }

    /// A pod starts with the request that the user gave it, and not with its ceiling.
    pub fn with_own_request(mut self) -> Self {
        (self.quota, self.reason) = (self.spec.limit, Requesting::Starting.into());
        self
    }

    pub fn opening(&self) -> Cores {
        self.spec.opening.unwrap_or(self.bounds.ceiling)
    }

    /// Works the bounds out again. Anyone can write spans, so a name that only they give it can raise its floor, and
    /// nothing else.
    pub fn rebound(&mut self, settings: &Settings) {
        let (spec, service) = (&self.spec, settings.services.get(&**self.spec.identity.service()));
        let ceiling = service.and_then(|service| service.max_cpus).or(spec.max_cpus).unwrap_or(spec.limit);
        let default_floor = if spec.best_effort { Cores::STEP } else { Cores::DEFAULT_FLOOR };
        let floor = service.and_then(|service| service.min_cpus).or(spec.min_cpus).unwrap_or(default_floor);
        let in_spans = settings.services.get(&*self.service).and_then(|service| service.min_cpus);
        let floor = Cores(floor.0.max(in_spans.unwrap_or(floor).0));
        let ceiling = Cores(ceiling.0.min(spec.capacity.0));
        self.bounds = Bounds { floor: Cores(floor.0.min(ceiling.0)), ceiling };
    }

    /// The last plan. A cap that equals the user's own is left to the letter, so that no limit stays no limit.
    pub fn allocation(&self) -> Allocation {
        const ROUNDING: f64 = 1e-6;
        let ContainerSpec { limit, capacity, .. } = self.spec;
        let is_original = (limit.0.min(capacity.0) - ROUNDING..=limit.0 + ROUNDING).contains(&self.quota.0);
        let cap = if is_original { Setting::Original } else { Setting::Set(self.quota) };
        Allocation { cap, weight: self.weight }
    }

    pub fn observe(&mut self, now: Moment, observation: Observation) {
        let Applied { allocation, at } = observation.applied;
        (self.applied, self.applied_at) = (allocation.cap.or(self.spec.limit), at);
        self.sample = None;
        if let Some(counters) = observation.counters {
            self.read(now, counters);
        }
    }

    fn read(&mut self, now: Moment, counters: Counters) {
        if self.counters.is_some_and(|last| last.at == counters.at) {
            return;
        }
        self.sample = self.counters.replace(counters).and_then(|earlier| counters.since(&earlier));
        let Some(sample) = self.sample else { return };
        let weight = (sample.span / USAGE_SMOOTHING).min(1.0);
        let smooth = |old: Option<f64>, new: f64| old.map_or(new, |old| old + weight * (new - old));
        self.usage = Some(Cores(smooth(self.usage.map(|cores| cores.0), sample.used / sample.span)));
        self.peak = Cores(self.peak.0.max(sample.used / sample.span));
        self.throttled = Some(smooth(self.throttled, sample.stalled / sample.span));
        self.waiting = sample.waited.map(|waited| smooth(self.waiting, waited / sample.span));
        self.runnable = Cores(smooth(Some(self.runnable.0), sample.runnable_cores()));

        let wall = now.wall.0.saturating_sub(now.elapsed.saturating_sub(counters.at));
        self.throttling.record(wall.as_secs_f64(), sample, self.spec.period.as_secs_f64(), !self.has_room());
    }

    /// Lately, for more of the time than chance explains.
    pub fn is_throttled(&self) -> bool {
        self.throttled.is_some_and(|share| share >= NOTABLE_THROTTLING)
    }

    /// The share of the time in which it had work and quota, but no core.
    pub fn waiting(&self) -> Option<f64> {
        self.waiting.map(|share| share.clamp(0.0, 1.0))
    }

    /// A higher quota than the one in force is allowed.
    pub fn has_room(&self) -> bool {
        self.applied < self.bounds.ceiling
    }

    pub fn read_at(&self) -> Option<Duration> {
        self.counters.map(|counters| counters.at)
    }
}
