//! Chooses each service's quota: the most that its objectives, its bursts, its start-up or its floor ask for.

use std::collections::BTreeMap;
use std::time::Duration;

use trimtab_graph::Name;

use super::bursts::Tolerance;
use super::evidence::{Evidence, Record, ServiceRecord, UsageWindow};
use super::replay::{self, MARGIN};
use super::sufficiency::{Refusal, Shortfall};
use super::traffic::{Outcome, Traffic};
use super::usage::Usage;
use crate::{Bounds, Cores, Objective};

/// Head room, in standard deviations of a tick's usage.
const MIN_HEADROOM: f64 = 0.5;
const MAX_HEADROOM: f64 = 32.0;
/// For the work that an objective does not protect: a health check, or a request rare enough to be in its tail.
const WITH_OBJECTIVE: Tolerance = Tolerance { stretch: 1.5, delay: 0.25 };
/// Nothing says how much delay such a service can bear, so it gets none.
const WITHOUT_OBJECTIVE: Tolerance = Tolerance { stretch: 1.0, delay: 0.0 };
const AT_START: Tolerance = Tolerance { stretch: 1.5, delay: 1.0 };

#[derive(Debug)]
pub struct Recommendation {
    pub watched: Duration,
    pub objectives: Vec<Verdict>,
    pub services: Vec<Fixed>,
    /// The services that have shown too little to be given a limit.
    pub left_out: BTreeMap<Name, Shortfall>,
}

#[derive(Debug)]
pub struct Verdict {
    pub record: Record,
    /// The objective's statistic in the median kept window, as it was and under the fixed quotas.
    pub measured: Duration,
    pub replayed: Duration,
}

/// For each container of a service.
#[derive(Debug)]
pub struct Fixed {
    pub service: Name,
    pub quota: Cores,
    pub basis: Basis,
    /// Its mean usage in its busiest window.
    pub peak: Cores,
    pub is_guided: bool,
    pub is_start_seen: bool,
}

/// What decided a quota.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Basis {
    Objective,
    Bursts,
    StartUp,
    Floor,
    Ceiling,
}

/// A service that has shown enough.
struct Candidate<'a> {
    record: &'a ServiceRecord,
    bounds: Bounds,
    /// The mean and the spread of each of its containers in each kept window.
    usage: Vec<(f64, f64)>,
    /// The cores of its busiest tick in any window in which it was throttled and its objective missed. A replay cannot
    /// tell how much of that quota would have been enough.
    starved: f64,
}

impl Candidate<'_> {
    /// There is no `headroom` for a service that no objective reaches.
    fn quota(&self, headroom: Option<f64>) -> (Cores, Basis) {
        let ServiceRecord { bursts, start_up, peak, .. } = self.record;
        let steady = self.usage.iter().filter_map(|(mean, spread)| Some(mean + headroom? * spread));
        let needs = [
            (steady.fold(peak.max(self.starved), f64::max), Basis::Objective),
            (bursts.quota(if headroom.is_some() { WITH_OBJECTIVE } else { WITHOUT_OBJECTIVE }), Basis::Bursts),
            (start_up.map_or(0.0, |start| start.quota(AT_START)), Basis::StartUp),
        ];
        let (need, basis) = needs.into_iter().fold(needs[0], |most, each| if each.0 > most.0 { each } else { most });
        match Cores(MARGIN * need).round_up() {
            quota if quota < self.bounds.floor => (self.bounds.floor, Basis::Floor),
            quota if quota < self.bounds.ceiling => (quota, basis),
            _ => (self.bounds.ceiling, Basis::Ceiling),
        }
    }
}

type Candidates<'a> = BTreeMap<&'a Name, Candidate<'a>>;

/// Leaves out a service that stays at its ceiling: what that costs is in the measurements already.
fn quotas<'a>(candidates: &Candidates<'a>, headroom: impl Fn(&Name) -> Option<f64>) -> BTreeMap<&'a Name, f64> {
    let quota = |(&service, candidate): (&&'a Name, &Candidate)| {
        let (quota, _) = candidate.quota(headroom(service));
        (quota < candidate.bounds.ceiling).then_some((service, quota.0))
    };
    candidates.iter().filter_map(quota).collect()
}

fn median(times: impl Iterator<Item = Duration>) -> Duration {
    let mut times: Vec<_> = times.collect();
    times.sort_unstable();
    times.get(times.len() / 2).copied().unwrap_or_default()
}

impl Evidence {
    /// Takes the objectives in force, and the bounds of each service that is to get a quota.
    pub fn recommend(
        &self,
        objectives: &[(Name, Objective)],
        bounds: &BTreeMap<Name, Bounds>,
    ) -> Result<Recommendation, Refusal> {
        self.check(objectives)?;
        let records = || self.records.iter().filter(|it| it.is_among(objectives) || it.is_among(&self.in_force));
        let (mut candidates, mut left_out, unseen) = (Candidates::new(), BTreeMap::new(), ServiceRecord::default());
        for (service, &bounds) in bounds {
            match self.services.get(service).unwrap_or(&unseen).check() {
                Ok(record) => _ = candidates.insert(service, self.candidate(service, record, bounds)),
                Err(shortfall) => _ = left_out.insert(service.clone(), shortfall),
            }
        }
        let mut headrooms = BTreeMap::<&Name, f64>::new();
        for record in records() {
            let headroom = self.min_headroom(record, &candidates);
            for service in self.traffic(record).flat_map(|(_, traffic)| traffic.path.keys()) {
                headrooms.entry(service).and_modify(|most| *most = most.max(headroom)).or_insert(headroom);
            }
        }
        let quotas = quotas(&candidates, |service| headrooms.get(service).copied());
        let verdict = |record: &Record| {
            let outcomes = self.replay(record, &quotas);
            let measured = median(outcomes.iter().map(|(measured, _)| measured.statistic));
            Verdict { record: record.clone(), measured, replayed: median(outcomes.iter().map(|it| it.1.statistic)) }
        };
        let fixed = |(&service, candidate): (&&Name, &Candidate)| {
            let headroom = headrooms.get(service).copied();
            let (quota, basis) = candidate.quota(headroom);
            let (peak, is_start_seen) = (Cores(candidate.record.peak), candidate.record.start_up.is_some());
            Fixed { service: service.clone(), quota, basis, peak, is_guided: headroom.is_some(), is_start_seen }
        };
        let (objectives, services) = (records().map(verdict).collect(), candidates.iter().map(fixed).collect());
        Ok(Recommendation { watched: self.watched, objectives, services, left_out })
    }

    fn candidate<'a>(&self, service: &Name, record: &'a ServiceRecord, bounds: Bounds) -> Candidate<'a> {
        let is_missed = |it: &Traffic| it.path.contains_key(service) && it.measured().statistic > it.objective.limit;
        let all = self.windows.iter().flat_map(|window| window.usage.iter().map(move |usage| (window, usage)));
        let own = all.filter(|(_, usage)| &usage.service == service);
        let starved = own.clone().filter(|(window, it)| it.was_throttled && window.traffic.iter().any(is_missed));
        let starved = starved.map(|(_, usage)| Usage::max(usage)).fold(0.0, f64::max);
        Candidate { record, bounds, usage: own.map(|(_, usage)| (usage.mean(), usage.spread())).collect(), starved }
    }

    /// The least head room under which no window that met the objective misses it, nor do all of them together.
    fn min_headroom(&self, record: &Record, candidates: &Candidates) -> f64 {
        let (mut too_little, mut enough, limit) = (MIN_HEADROOM, MAX_HEADROOM, record.objective.limit);
        for _ in 0..9 {
            let headroom = (too_little * enough).sqrt();
            let outcomes = self.replay(record, &quotas(candidates, |_| Some(headroom)));
            let (before, after) =
                outcomes.iter().fold((0.0, 0.0), |sum, it| (sum.0 + it.0.excess, sum.1 + it.1.excess));
            let breaks = outcomes.iter().any(|(was, is)| was.statistic <= limit && is.statistic > limit);
            if breaks || after > f64::max(before, 0.0) + 1e-6 { too_little = headroom } else { enough = headroom }
        }
        enough
    }

    /// Each kept window as it was, and under `quotas`.
    fn replay(&self, record: &Record, quotas: &BTreeMap<&Name, f64>) -> Vec<(Outcome, Outcome)> {
        self.traffic(record).map(|(window, it)| (it.measured(), replay::outcome(window, it, quotas))).collect()
    }

    fn traffic<'a>(&'a self, record: &Record) -> impl Iterator<Item = (&'a UsageWindow, &'a Traffic)> {
        let all = self.windows.iter().flat_map(|window| window.traffic.iter().map(|traffic| (&**window, traffic)));
        all.filter(|(_, traffic)| traffic.is_for(&record.service, record.objective))
    }
}
