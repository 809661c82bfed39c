//! Converts between the protocol's messages and the core's types. What comes in is checked here.

use std::time::Duration;

use trimtab_core::cluster::{
    Allowance, Attainment, BurstAllowance, Guidance, Measurement, ObjectiveKey, Reading, Stall, Surge, Surges,
    Throttle, Urgency,
};
use trimtab_core::recommend::{Bursts, Interval, RecentUsage};
use trimtab_core::{ContainerSpec, Cores, Counters, Headroom, Identity, Objective};
use trimtab_graph::Name;

use crate::wire;

/// No time, number of cores or factor is larger.
const MAX_FIGURE: f64 = 1e12;
/// The slow loops never ask for less head room than this part of the model's.
const MIN_CORRECTION: f64 = 0.5;

#[derive(Debug, thiserror::Error)]
#[error("its {0} is not valid")]
pub struct Invalid(&'static str);

fn check(what: &'static str, figures: impl IntoIterator<Item = f64>) -> Result<(), Invalid> {
    figures.into_iter().all(|figure| (0.0..MAX_FIGURE).contains(&figure)).then_some(()).ok_or(Invalid(what))
}

fn name(text: &str) -> Name {
    text.into()
}

fn objective(text: &Option<String>) -> Result<Option<Objective>, Invalid> {
    text.as_deref().map(str::parse).transpose().map_err(|_| Invalid("objective"))
}

impl wire::Report {
    /// Checks the figures that are only shown.
    pub(crate) fn check(&self) -> Result<(), Invalid> {
        check("node", [self.node.cores, self.node.clock])?;
        check("node", self.node.uptime.into_iter().chain(self.node.usage))?;
        let totals = |it: &wire::Counters| [it.age, it.used, it.throttled, it.pressure.unwrap_or(0.0)];
        check("counter", self.counters.iter().flat_map(totals))?;
        check("delay", self.delays.iter().map(|delay| delay.seconds))?;
        self.changes.iter().try_for_each(wire::Change::check)?;
        for state in self.containers.iter().map(|container| &container.state) {
            let known =
                [state.applied_cpus, state.usage_cpus, state.throttled_share, state.original_cpus, state.need_cpus];
            check("state", state.cpu_wait_share)?;
            check("state", known.into_iter().flatten().chain([state.quota_cpus, state.min_cpus, state.max_cpus]))?;
        }
        if self.node.id.is_empty() { Err(Invalid("node")) } else { Ok(()) }
    }

    /// Those of services that are not managed.
    pub(crate) fn objectives(&self) -> Result<Vec<(Name, Objective)>, Invalid> {
        let labelled = |each: &wire::Unmanaged| Ok(objective(&each.objective)?.map(|it| (name(&each.service), it)));
        self.unmanaged.iter().map(labelled).filter_map(Result::transpose).collect()
    }
}

impl wire::Counters {
    /// `now` is on the clock of the counters.
    pub fn new(id: &str, counters: Counters, now: Duration) -> Self {
        Self {
            id: id.into(),
            age: now.saturating_sub(counters.at).as_secs_f64(),
            used: counters.used.as_secs_f64(),
            periods: counters.periods,
            throttled_periods: counters.throttled_periods,
            throttled: counters.throttled.as_secs_f64(),
            pressure: counters.pressure.as_ref().map(Duration::as_secs_f64),
        }
    }

    /// Of a report that was made at `reported`.
    pub fn read(&self, reported: Duration) -> Counters {
        let time = |seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default();
        Counters {
            at: reported.saturating_sub(time(self.age)),
            used: time(self.used),
            periods: self.periods,
            throttled_periods: self.throttled_periods,
            throttled: time(self.throttled),
            pressure: self.pressure.map(time),
        }
    }
}

impl wire::Change {
    pub(crate) fn check(&self) -> Result<(), Invalid> {
        check("change of quota", [self.at, self.from, self.to])
    }
}

impl wire::Container {
    pub fn new(spec: &ContainerSpec, reading: Option<&Reading>, state: wire::State) -> Self {
        Self {
            id: spec.id.to_string(),
            name: spec.name.to_string(),
            run: spec.run.to_string(),
            labelled_service: spec.identity.labelled.as_deref().map(String::from),
            host_name: spec.identity.host_name.as_deref().map(String::from),
            presumed_service: spec.identity.presumed.to_string(),
            objective: spec.objective.map(|objective| objective.to_string()),
            is_best_effort: spec.best_effort,
            reading: reading.map(wire::Reading::new),
            state,
        }
    }

    /// As far as the coordinator needs it: bounds and periods matter only to the agent.
    pub(crate) fn spec(&self) -> Result<ContainerSpec, Invalid> {
        Ok(ContainerSpec {
            id: name(&self.id),
            name: name(&self.name),
            identity: Identity {
                labelled: self.labelled_service.as_deref().map(name),
                host_name: self.host_name.as_deref().map(name),
                presumed: name(&self.presumed_service),
            },
            run: name(&self.run),
            objective: objective(&self.objective)?,
            min_cpus: None,
            max_cpus: None,
            limit: Cores(self.state.max_cpus),
            capacity: Cores(self.state.max_cpus),
            opening: None,
            weight: None,
            is_weight_new: false,
            period: Duration::ZERO,
            best_effort: self.is_best_effort,
        })
    }
}

impl wire::Reading {
    fn new(reading: &Reading) -> Self {
        let throttle = |&Throttle { from, to, stall: Stall { seconds, was_capped } }: &Throttle| wire::Throttle {
            from,
            to,
            seconds,
            was_capped,
        };
        Self {
            demand: reading.demand.0,
            burstiness: reading.burstiness,
            throttles: reading.throttles.iter().map(throttle).collect(),
            waits: reading.waits.iter().map(|&(at, seconds)| wire::Wait { at, seconds }).collect(),
            usage: Some(wire::Usage::new(&reading.usage)),
        }
    }

    pub(crate) fn read(self, id: Name) -> Result<Reading, Invalid> {
        check("demand", [self.demand, self.burstiness])?;
        check("throttling", self.throttles.iter().flat_map(|each| [each.from, each.to, each.seconds]))?;
        check("wait", self.waits.iter().flat_map(|each| [each.at, each.seconds]))?;
        let throttle = |wire::Throttle { from, to, seconds, was_capped }| Throttle {
            from,
            to,
            stall: Stall { seconds, was_capped },
        };
        Ok(Reading {
            id,
            demand: Cores(self.demand),
            burstiness: self.burstiness,
            throttles: self.throttles.into_iter().map(throttle).collect(),
            waits: self.waits.into_iter().map(|each| (each.at, each.seconds)).collect(),
            usage: self.usage.unwrap_or_default().read()?,
        })
    }
}

impl wire::Usage {
    fn new(usage: &RecentUsage) -> Self {
        let interval = |&Interval { end, span, used, throttled }| wire::Interval {
            end,
            span: span as f32,
            used: used as f32,
            throttled: throttled as f32,
        };
        let start_up = usage.start_up.iter().flat_map(|bursts| bursts.0).collect();
        Self { cores: usage.cores.0, intervals: usage.intervals.iter().map(interval).collect(), start_up }
    }

    fn read(self) -> Result<RecentUsage, Invalid> {
        let interval = |wire::Interval { end, span, used, throttled }| Interval {
            end,
            span: span.into(),
            used: used.into(),
            throttled: throttled.into(),
        };
        let intervals: Vec<_> = self.intervals.into_iter().map(interval).collect();
        check("usage", intervals.iter().flat_map(|it| [it.end, it.span, it.used, it.throttled]))?;
        check("usage", self.start_up.iter().copied().chain([self.cores]))?;
        Ok(RecentUsage { cores: Cores(self.cores), intervals, start_up: self.start_up.try_into().ok().map(Bursts) })
    }
}

impl wire::Budget {
    pub(crate) fn new(guidance: &Guidance) -> Self {
        let Allowance { delay, correction, reserve, tolerance, is_first, is_traced, cpu_per_visit, bursts } =
            guidance.allowance;
        let (set_point, unreachable_at) = match guidance.headroom {
            Headroom::Budget { set_point } => (Some(set_point), None),
            Headroom::NotCpu { nominal, set_point } => (Some(set_point), Some(nominal)),
            Headroom::NoBudget | Headroom::NoTraces | Headroom::Alone => (None, None),
        };
        Self {
            id: guidance.id.to_string(),
            service: guidance.service.to_string(),
            delay,
            correction,
            reserve,
            tolerance,
            is_first,
            is_traced,
            cpu_per_visit,
            set_point: set_point.as_ref().map(Duration::as_secs_f64),
            unreachable_at: unreachable_at.as_ref().map(Duration::as_secs_f64),
            burst_delay: bursts.delay,
            tail: bursts.tail,
            traced_seconds: bursts.traced_seconds,
            objectives: guidance.urgency.objectives.iter().map(wire::Attainment::new).collect(),
            is_in_graph: guidance.urgency.is_in_graph,
            keeps_own_weight: guidance.urgency.keeps_own_weight,
            visit_rate: guidance.urgency.visit_rate,
            is_entry: guidance.is_entry,
            downstream: guidance.downstream.iter().map(Name::to_string).collect(),
        }
    }

    pub(crate) fn guidance(&self) -> Result<Guidance, Invalid> {
        let &Self { delay, correction, reserve, tolerance, is_first, is_traced, cpu_per_visit, .. } = self;
        let times = [cpu_per_visit, self.set_point, self.unreachable_at, self.visit_rate].into_iter().flatten();
        check(
            "budget",
            times.chain([delay, correction - MIN_CORRECTION, reserve, tolerance, self.burst_delay, self.tail]),
        )?;
        let bursts = BurstAllowance { delay: self.burst_delay, tail: self.tail, traced_seconds: self.traced_seconds };
        let time = |seconds: Option<f64>| seconds.map(Duration::from_secs_f64);
        let headroom = match (time(self.set_point), time(self.unreachable_at)) {
            (Some(set_point), Some(nominal)) => Headroom::NotCpu { nominal, set_point },
            (Some(set_point), None) => Headroom::Budget { set_point },
            (None, _) if is_traced => Headroom::NoBudget,
            (None, _) => Headroom::NoTraces,
        };
        Ok(Guidance {
            id: name(&self.id),
            service: name(&self.service),
            allowance: Allowance { delay, correction, reserve, tolerance, is_first, is_traced, cpu_per_visit, bursts },
            headroom,
            urgency: Urgency {
                objectives: self.objectives.iter().map(wire::Attainment::read).collect::<Result<_, _>>()?,
                is_in_graph: self.is_in_graph,
                keeps_own_weight: self.keeps_own_weight,
                visit_rate: self.visit_rate,
            },
            is_entry: self.is_entry,
            downstream: self.downstream.iter().map(|service| name(service)).collect(),
        })
    }
}

impl wire::Attainment {
    fn new(Attainment { key, latest }: &Attainment) -> Self {
        // Spans can claim any time, and one figure out of range would void the whole answer.
        let bounded = |figure: f64| figure.clamp(0.0, MAX_FIGURE.next_down());
        let latest = latest.map(|Measurement { latency, from, to }| wire::Measurement {
            latency: bounded(latency.as_secs_f64()),
            from: bounded(from),
            to: bounded(to),
        });
        Self { service: key.service.to_string(), limit: key.limit.as_secs_f64(), latest }
    }

    fn read(&self) -> Result<Attainment, Invalid> {
        let figures = self.latest.iter().flat_map(|it| [it.latency, it.from, it.to]);
        check("objective", figures.chain([self.limit]))?;
        let latest = self.latest.map(|wire::Measurement { latency, from, to }| Measurement {
            latency: Duration::from_secs_f64(latency),
            from,
            to,
        });
        let key = ObjectiveKey { service: name(&self.service), limit: Duration::from_secs_f64(self.limit) };
        if key.limit.is_zero() { Err(Invalid("objective")) } else { Ok(Attainment { key, latest }) }
    }
}

impl wire::Surges {
    pub fn new(node: &str, surges: &Surges) -> Self {
        let surge = |(service, &Surge { seconds, factor }): (&Name, _)| wire::Surge {
            service: service.to_string(),
            seconds,
            factor,
        };
        Self { node: node.into(), surges: surges.iter().map(surge).collect() }
    }

    pub fn read(&self) -> Result<Surges, Invalid> {
        check("surge", self.surges.iter().flat_map(|it| [it.seconds, it.factor]))?;
        Ok(self.surges.iter().map(|it| (name(&it.service), Surge { seconds: it.seconds, factor: it.factor })).collect())
    }
}
