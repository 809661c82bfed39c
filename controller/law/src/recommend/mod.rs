//! Fixed quotas that would have met the objectives. `docs/operations.md` has the method.

mod evidence;
mod replay;

use std::collections::BTreeMap;
use std::time::Duration;

use trimtab_graph::Name;

pub(crate) use self::evidence::Recorder;
use self::evidence::{EPISODE, Episode, Traffic, Usage};
pub use self::evidence::{Evidence, Record};
pub use self::replay::MARGIN;
use crate::{Bounds, Cores, Objective};

const LEAST_WINDOWS: u64 = 4;
const LEAST_REQUESTS: f64 = 200.0;
/// The tail beyond a percentile has to be able to hold this many.
const LEAST_IN_TAIL: f64 = 20.0;
/// Head room, in standard deviations of a tick's usage.
const LEAST_ROOM: f64 = 0.5;
const MOST_ROOM: f64 = 32.0;
/// For a service that no objective reaches.
const UNGUIDED_ROOM: f64 = 2.0;

#[derive(Debug)]
pub struct Recommendation {
    pub watched: Duration,
    pub objectives: Vec<Verdict>,
    pub services: Vec<Fixed>,
}

#[derive(Debug)]
pub struct Verdict {
    pub record: Record,
    /// The objective's statistic in the median kept episode, as it was and under the fixed quotas.
    pub measured: Duration,
    pub replayed: Duration,
}

/// For each container of a service.
#[derive(Debug)]
pub struct Fixed {
    pub service: Name,
    pub quota: Cores,
    /// Its mean usage in its busiest episode.
    pub peak: Cores,
    pub is_guided: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("there is no objective to meet; label the service where requests enter, such as trimtab.sla=200ms")]
    NoObjective,
    #[error(
        "too little traffic to go by: {service} has had {requests} traced requests in {windows} windows of {EPISODE} s, \
         and {wanted} in {LEAST_WINDOWS} is the least. A window counts a minute after it begins. Let it run under \
         real load, through a busy time"
    )]
    TooLittle { service: Name, requests: u64, windows: u64, wanted: u64 },
    #[error(
        "{service} missed its objective in {missed} of {windows} windows as it ran, so nothing shows which limits would \
         meet it. `trimtab explain {service}` says why"
    )]
    Missed { service: Name, missed: u64, windows: u64 },
}

impl Evidence {
    /// Takes the objectives in force, and the bounds of each service that is to get a quota.
    pub fn recommend(
        &self,
        objectives: &[(Name, Objective)],
        bounds: &BTreeMap<Name, Bounds>,
    ) -> Result<Recommendation, Refusal> {
        self.check(objectives)?;
        let (mut rooms, mut verdicts) = (BTreeMap::<&Name, f64>::new(), Vec::new());
        for record in &self.records {
            let room = self.least_room(record, bounds);
            for service in self.traffic(record).flat_map(|(_, traffic)| traffic.path.keys()) {
                rooms.entry(service).and_modify(|most| *most = most.max(room)).or_insert(room);
            }
        }
        let room = |service: &Name| rooms.get(service).copied().unwrap_or(UNGUIDED_ROOM);
        let quotas = self.quotas(bounds, room);
        for record in &self.records {
            let (mut measured, mut replayed): (Vec<_>, Vec<_>) = self.replay(record, &quotas).unzip();
            let median = |times: &mut Vec<Duration>| {
                times.sort_unstable();
                times.get(times.len() / 2).copied().unwrap_or_default()
            };
            let (measured, replayed) = (median(&mut measured), median(&mut replayed));
            verdicts.push(Verdict { record: record.clone(), measured, replayed });
        }
        let fixed = |(service, bounds): (&Name, &Bounds)| {
            let peak = Cores(self.usage(service).map(Usage::mean).reduce(f64::max)?);
            let quota = quotas.get(service).map_or(bounds.ceiling, |quota| Cores(*quota));
            Some(Fixed { service: service.clone(), quota, peak, is_guided: rooms.contains_key(service) })
        };
        let services = bounds.iter().filter_map(fixed).collect();
        Ok(Recommendation { watched: self.watched, objectives: verdicts, services })
    }

    fn check(&self, objectives: &[(Name, Objective)]) -> Result<(), Refusal> {
        for (service, objective) in objectives {
            let record = self.records.iter().find(|each| &each.service == service && each.objective == *objective);
            let (requests, windows, missed) = record.map_or((0, 0, 0), |it| (it.requests, it.windows, it.missed));
            let wanted = (LEAST_IN_TAIL / objective.statistic.tail().unwrap_or(1.0)).max(LEAST_REQUESTS).round() as u64;
            let service = service.clone();
            if requests < wanted || windows < LEAST_WINDOWS {
                return Err(Refusal::TooLittle { service, requests, windows, wanted });
            } else if missed > windows.div_ceil(10) {
                return Err(Refusal::Missed { service, missed, windows });
            }
        }
        if objectives.is_empty() { Err(Refusal::NoObjective) } else { Ok(()) }
    }

    /// The least head room under which no episode that met the objective misses it.
    fn least_room(&self, record: &Record, bounds: &BTreeMap<Name, Bounds>) -> f64 {
        let (mut too_little, mut enough, limit) = (LEAST_ROOM, MOST_ROOM, record.objective.limit);
        // With no episode to replay, nothing speaks for less.
        for _ in (0..9).take_while(|_| self.traffic(record).next().is_some()) {
            let room = (too_little * enough).sqrt();
            let quotas = self.quotas(bounds, |_| room);
            let breaks = self.replay(record, &quotas).any(|(measured, replayed)| measured <= limit && replayed > limit);
            if breaks { too_little = room } else { enough = room }
        }
        enough
    }

    /// Leaves out a service that stays at its ceiling: what that costs is in the measurements already.
    fn quotas<'a>(&self, bounds: &'a BTreeMap<Name, Bounds>, room: impl Fn(&Name) -> f64) -> BTreeMap<&'a Name, f64> {
        let quota = |(service, bounds): (&'a Name, &Bounds)| {
            let needs = self.usage(service).map(|usage| usage.mean() + room(service) * usage.spread());
            let quota = bounds.clamp(Cores(MARGIN * needs.reduce(f64::max)?).round_up());
            (quota < bounds.ceiling).then_some((service, quota.0))
        };
        bounds.iter().filter_map(quota).collect()
    }

    /// The objective's statistic in each kept episode, as it was and under `quotas`.
    fn replay(&self, record: &Record, quotas: &BTreeMap<&Name, f64>) -> impl Iterator<Item = (Duration, Duration)> {
        self.traffic(record).map(|(episode, it)| (it.statistic(|_| 0.0), replay::statistic(episode, it, quotas)))
    }

    fn traffic<'a>(&'a self, record: &Record) -> impl Iterator<Item = (&'a Episode, &'a Traffic)> {
        let all = self.episodes.iter().flat_map(|episode| episode.traffic.iter().map(|traffic| (&**episode, traffic)));
        all.filter(|(_, traffic)| traffic.service == record.service && traffic.objective == record.objective)
    }

    fn usage(&self, service: &Name) -> impl Iterator<Item = &Usage> {
        self.episodes.iter().flat_map(|episode| episode.usage.values()).filter(move |usage| &usage.service == service)
    }
}
