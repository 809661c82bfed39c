//! One container's request from its CPU counters.
//!
//! On a full node a container runs at the speed of its request `r`. Work that arrives at random, `m` cores on average
//! and in batches of `b` seconds of CPU, then takes `b / (r − m)`. So for the time `d` that its budget allows:
//!
//! ```text
//! r = m · (1 + reserve) + b / d
//! ```
//!
//! A resize takes seconds and may be put off, so it cannot meet a surge as a quota does. So `m` is the demand
//! after a surge as steep as those that have been seen.

use std::collections::VecDeque;
use std::time::Duration;

use super::super::burst_loop::Cover;
use super::super::burstiness::Burstiness;
use super::super::demand::Demand;
use super::super::recent_mean::RecentMean;
use super::super::tuning::TUNING;
use super::tuning::REQUESTS;
use super::waiting_budget::PathLoad;
use super::workload_history::WorkloadHistory;
use crate::allowance::Allowance;
use crate::container::Container;
use crate::estimates::Estimates;
use crate::reason::Requesting;
use crate::units::seconds;
use crate::{Cores, Headroom, Reason};

/// A level of usage is the median of so many readings, and two levels lie this many readings apart.
const LEVEL: usize = 5;
const GAP: usize = 2;

#[derive(Default)]
pub struct RequestLoop {
    demand: Demand,
    burstiness: Burstiness,
    /// In cores, the oldest first.
    rates: VecDeque<f64>,
    usage: RecentMean,
    /// The share of the time in which it had work and no CPU.
    waiting: RecentMean,
    cpu_per_visit: Option<f64>,
    /// The seconds that a visit takes here on an idle node, less its calls.
    at_rest: Option<f64>,
    need: Option<f64>,
    sufficient: Option<f64>,
    /// Since when its request has been too high, and the most that it has needed since.
    excess: Option<(Duration, f64)>,
}

impl RequestLoop {
    /// Start-up work is no guide to later surges, so there is no `history` during the grace period.
    pub fn watch(&mut self, container: &Container, allowance: Allowance, history: Option<&mut WorkloadHistory>) {
        let Some(sample) = container.sample else { return };
        self.cpu_per_visit = allowance.cpu_per_visit;
        self.burstiness.add(sample.into());
        self.demand.add(sample.into(), self.burstiness.size(self.cpu_per_visit));
        self.usage.add(sample.used / sample.span, sample.span);
        self.waiting.add((sample.stalled + sample.waited.unwrap_or(0.0)) / sample.span, sample.span);
        let Some(history) = history else { return };
        self.rates.push_back(sample.used / sample.span);
        if self.rates.len() == 2 * LEVEL + GAP {
            let rates = self.rates.make_contiguous();
            history.add(median(&rates[..LEVEL]), median(&rates[LEVEL + GAP..]));
            self.rates.pop_front();
        }
    }

    /// `b` above. Usage also varies with background work, which holds no request up. Requests that come together
    /// queue even on an idle node, so the time of a visit there bounds it.
    pub fn batch(&self) -> f64 {
        let at_rest = self.at_rest.zip(self.cpu_per_visit).map(|(time, cpu)| time.max(cpu));
        self.burstiness.size(self.cpu_per_visit).min(at_rest.unwrap_or(f64::INFINITY))
    }

    /// Takes the mean time of recent visits, once a second. Waiting for cores only ever adds to that.
    pub fn note_visit_time(&mut self, time: Duration) {
        let speed = (self.usage.value / (self.usage.value + self.waiting.value.max(0.0))).min(1.0);
        let (new, gain) = (time.as_secs_f64() * speed, REQUESTS.visit_time_memory.as_secs_f64().recip());
        self.at_rest = Some(self.at_rest.map_or(new, |old| new.min(old + gain * (new - old))));
    }

    pub fn estimates(&self) -> Estimates<'_> {
        Estimates {
            demand: self.demand.level().map_or(0.0, |level| level.rate()),
            burstiness: self.burstiness.size(None),
            need: self.need,
            sufficient: self.sufficient,
            ..Estimates::default()
        }
    }

    /// A request meets one of the service's `replicas`.
    pub fn add_to(&self, path: &mut PathLoad, container: &Container, replicas: f64, is_entry: bool) {
        let (usage, waiting, request) = (self.usage.value, self.waiting.value.max(0.0), container.applied.0);
        let if_full = usage * (request.recip() - 1.0).max(REQUESTS.min_stretch);
        path.waiting += waiting.min(if_full);
        path.waiting_if_full += if_full;
        path.at_rest += self.batch() / replicas;
        path.is_capped |= usage > REQUESTS.starved_share * container.bounds.ceiling.0;
        if is_entry && if_full > 0.0 {
            // The mean wait in a queue with one server, by the formula of Pollaczek and Khinchine.
            let utilization = (usage / request).min(0.9);
            let queued = self.batch() / request / 2.0 * utilization / (1.0 - utilization);
            path.unseen = path.unseen.max(queued * (waiting / if_full).min(1.0));
        }
    }

    /// What it needs now, and why. Nothing before its counters have been read twice.
    pub fn wanted(
        &mut self,
        container: &Container,
        (allowance, headroom): (Allowance, Headroom),
        cover: Cover,
        history: &WorkloadHistory,
    ) -> Option<(f64, Reason)> {
        let (batch, own) = (self.batch(), container.spec.limit.0);
        let demand = self.demand.expected(self.burstiness.size(self.cpu_per_visit))?;
        let has_budget = matches!(headroom, Headroom::Budget { .. });
        let reserved = |demand: f64| demand * (1.0 + REQUESTS.reserve.max(allowance.reserve));
        let room = match has_budget {
            true => (batch / allowance.delay).min(1.0 + demand),
            // With no objective to go by, it may be hardly slower than on an idle node, or else as the user sized it.
            false => {
                (batch / (batch + TUNING.delay_without_objective.as_secs_f64())).min(own - reserved(demand)).max(0.0)
            }
        };
        let steady = |demand: f64| reserved(demand) + room;

        let surge = history.after_surge(demand).max(demand);
        let reason = match surge - demand > room {
            true => Requesting::Surges { to: Cores(surge) }.into(),
            false => Reason::Tracking { demand: Cores(demand), headroom },
        };
        let mut wanted = (steady(surge), reason);
        let mut at_least = |cores: f64, reason: Reason| {
            if cores > wanted.0 {
                wanted = (cores, reason);
            }
        };
        let mut for_bursts = 0.0;
        match cover {
            Cover::Unknown => at_least(own, Requesting::TooLittleEvidence.into()),
            Cover::Burst { work, .. } => {
                for_bursts = demand + work / (work + allowance.bursts.delay);
                for_bursts = if has_budget { for_bursts } else { for_bursts.min(own) };
                at_least(for_bursts, Reason::Bursts { work: seconds(work) });
            }
            Cover::None => {}
        }
        // Usage cannot show demand above what a full node or a limit gives it. With no rise, it is there by chance.
        let has_risen = self.demand.level().is_some_and(|level| level.time < REQUESTS.starved_time.as_secs_f64());
        let is_starved = |rate: &f64| has_risen && *rate > REQUESTS.starved_share * container.applied.0;
        let held_back = container.sample.filter(|it| it.stalled + it.waited.unwrap_or(0.0) > 0.0);
        if let Some(rate) = held_back.map(|sample| sample.used / sample.span).filter(is_starved) {
            at_least(REQUESTS.starved_factor * rate, Requesting::Starved.into());
        }
        let is_known = !matches!(cover, Cover::Unknown);
        self.need = is_known.then_some(wanted.0);
        self.sufficient = is_known.then(|| steady(history.figures.busiest.max(demand)).max(for_bursts));
        Some(wanted)
    }

    /// The request to have, in place of the `planned` one. Each change is a write to the cluster's database.
    pub fn settle(&mut self, now: Duration, planned: f64, wanted: f64) -> f64 {
        if wanted * (1.0 + 2.0 * REQUESTS.dead_band) >= planned {
            self.excess = None;
            return if wanted > planned * (1.0 + REQUESTS.dead_band) { wanted } else { planned };
        }
        let (since, highest) = self.excess.get_or_insert((now, wanted));
        *highest = highest.max(wanted);
        let is_due = now >= *since + REQUESTS.hold;
        self.excess.take_if(|_| is_due).map_or(planned, |(_, highest)| highest)
    }
}

fn median(rates: &[f64]) -> f64 {
    let mut sorted = rates.to_vec();
    *sorted.select_nth_unstable_by(rates.len() / 2, f64::total_cmp).1
}
