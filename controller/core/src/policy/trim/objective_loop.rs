//! Decides how much of an objective's slack the budgets may hand out.
//!
//! Budgets are for means, and most objectives are for a tail. `set_point = nominal + share · (limit − unthrottled)`
//! takes the place of the paper's `alpha · limit`, and `share` adapts until the measured statistic just holds. It aims well
//! below the limit, because misses come in clusters, and only near misses are common enough to steer by.

use std::time::Duration;

use trimtab_graph::Name;

use super::reserve::Reserve;
use super::spare_time::SpareTime;
use super::tuning::TUNING;
use crate::budget::Nominal;
use crate::learnt::OfObjective;
use crate::units::seconds;
use crate::{Objective, Statistic};

/// One request that counts towards an objective. Times are in seconds.
pub struct Request {
    /// On the controller's own clock, which does not jump.
    pub began: f64,
    pub response: f64,
    /// At most this much of the response time is due to throttling.
    pub throttled: f64,
    /// Some of that was at a ceiling, where no quota could have done better.
    pub was_capped: bool,
    pub weight: f64,
}

pub struct ObjectiveLoop {
    pub service: Name,
    pub objective: Objective,
    /// What requests take with no throttling, while that breaks the objective.
    pub unreachable: Option<Duration>,
    pub reserve: Reserve,
    share: f64,
    /// The share that needs no evidence.
    cautious: f64,
    requests: Vec<Request>,
    /// Those that have come since the last call of `step`.
    pub new_requests: Vec<Request>,
    pub spare_time: SpareTime,
    stepped_at: f64,
    /// Since when it has been gathering `requests`.
    waits_since: Option<f64>,
    /// The objective's statistic with no throttling, in seconds. It falls slowly.
    unthrottled: f64,
}

impl ObjectiveLoop {
    pub fn new(service: Name, objective: Objective) -> Self {
        // Throttling delays are about exponential, and most requests meet none.
        let cautious = objective.statistic.tail().map_or(0.5, |tail| (0.6 / -tail.ln()).min(0.5));
        Self {
            service,
            objective,
            unreachable: None,
            reserve: Reserve::default(),
            share: TUNING.initial_share * cautious,
            cautious,
            requests: Vec::new(),
            new_requests: Vec::new(),
            spare_time: SpareTime::default(),
            stepped_at: 0.0,
            waits_since: None,
            unthrottled: 0.0,
        }
    }

    pub fn inheriting(learnt: &OfObjective) -> Self {
        let new = Self::new(learnt.service.clone(), learnt.objective);
        Self {
            share: learnt.share.clamp(new.cautious * TUNING.min_share, 1.0),
            reserve: Reserve::of(learnt.reserve),
            ..new
        }
    }

    pub fn learnt(&self) -> OfObjective {
        let (service, objective) = (self.service.clone(), self.objective);
        OfObjective { service, objective, share: self.share, reserve: self.reserve.share() }
    }

    /// An objective that is out of reach is no reason to buy CPU, so past the limit the slack comes back, steeply but
    /// with no jump.
    pub fn set_point(&self, nominal: Nominal) -> f64 {
        let limit = self.objective.limit.as_secs_f64();
        let slack = (limit - nominal.total.max(self.unthrottled)).max(TUNING.min_slack * limit)
            + 5.0 * (nominal.total - limit).max(0.0);
        nominal.total + self.share * slack.min(limit)
    }

    pub fn step(&mut self, now: f64) {
        let mut times: Vec<_> = self.new_requests.iter().map(|it| (it.began, it.began + it.response)).collect();
        self.spare_time.add(&mut times, self.objective);
        if self.new_requests.iter().any(|request| request.was_capped) {
            self.unreachable = None;
        }
        self.requests.extend(self.new_requests.drain(..).filter(|request| !request.was_capped));
        if now > *self.waits_since.get_or_insert(now) + TUNING.max_step.as_secs_f64() {
            self.share = self.share.min(TUNING.initial_share * self.cautious);
            self.reserve.restore_initial();
        }
        if self.requests.len() < TUNING.step_requests || now < self.stepped_at + TUNING.step.as_secs_f64() {
            return;
        }
        (self.stepped_at, self.waits_since) = (now, Some(now));
        let requests = std::mem::take(&mut self.requests);
        let unthrottled = unthrottled(&requests, self.objective.statistic);
        let before =
            std::mem::replace(&mut self.unreachable, Some(unthrottled).filter(|&time| time > self.objective.limit));
        // The step after such a time still holds some of its requests.
        if self.unreachable.or(before).is_some() {
            return;
        }

        let (floor, limit) = (unthrottled.as_secs_f64(), self.objective.limit.as_secs_f64());
        if statistic_of(&requests, self.objective.statistic, |each| each.response) <= self.objective.limit {
            self.reserve.held();
        } else if let Some(began) = requests.iter().filter(|it| it.response > limit).map(|it| it.began).reduce(f64::max)
        {
            self.reserve.missed(began, now);
        }

        self.unthrottled = floor.max(self.unthrottled * TUNING.tail_memory);
        let headroom = TUNING.aim * (limit - floor).max(1e-6);
        let cost = |request: &Request| match self.objective.statistic.tail() {
            None => (request.response - floor) / headroom,
            Some(tail) if request.response > limit => TUNING.miss_weight / tail,
            Some(tail) => f64::from(request.response > floor + headroom) / tail,
        };
        let total: f64 = requests.iter().map(|request| request.weight).sum();
        let error = 1.0 - requests.iter().map(|request| request.weight * cost(request)).sum::<f64>() / total;
        // Success proves nothing about a share that no quota has yet been tight enough to use.
        let was_throttled = requests.iter().any(|request| request.throttled > 0.0);
        let max = if was_throttled { 1.0 } else { self.share.max(self.cautious) };
        let step = TUNING.share_gain * error.max(-TUNING.max_setback);
        self.share = (self.share * step.exp()).min(max).max(self.cautious * TUNING.min_share);
    }
}

fn statistic_of(requests: &[Request], statistic: Statistic, time: fn(&Request) -> f64) -> Duration {
    let mut samples: Vec<_> = requests.iter().map(|each| (seconds(time(each)), each.weight)).collect();
    statistic.of(&mut samples).unwrap_or_default()
}

/// A lower bound on the objective's statistic with no throttling at all. Taking the throttling off overshoots
/// when there is much of it, but the fastest requests then tell.
fn unthrottled(requests: &[Request], statistic: Statistic) -> Duration {
    let corrected = statistic_of(requests, statistic, |each| each.response - each.throttled);
    corrected.max(statistic_of(requests, Statistic::Percentile(2.0), |each| each.response))
}
