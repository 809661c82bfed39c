//! One container's quota from its CPU counters. It needs no traces.
//!
//! Usage cannot show demand above the quota. So a starved container is *probed*: its quota goes well up for a moment,
//! which drains the queue and shows how much work has really arrived. Only if that is a surge does its path *follow*.
//!
//! Every raise is a multiple of the quota that was applied, so a write that is slow or refused cannot compound.

use super::burst_loop::Cover;
use super::burstiness::Burstiness;
use super::deadband::Deadband;
use super::demand::{Demand, UsageInterval};
use super::queue::Queue;
use super::saturation::Saturation;
use super::tuning::TUNING;
use crate::accept_wait::AcceptWaits;
use crate::allowance::Allowance;
use crate::cluster::Surge;
use crate::container::Container;
use crate::counters::Sample;
use crate::estimates::Estimates;
use crate::units::seconds;
use crate::{Cores, Headroom, Reason};

/// A queue that has not drained in this many seconds at the ceiling is not about to.
const MAX_DRAIN: f64 = 2.0;

#[derive(Clone, Copy)]
struct Boost {
    /// Seconds until it ends, if nothing is throttled.
    left: f64,
    /// The quota before it.
    base: f64,
    /// Seconds since a surge began, once one is known.
    surge: Option<f64>,
}

/// What a sample showed.
#[derive(Clone, Copy, Default)]
pub struct Signals {
    /// Seconds of throttling, if that is too long for chance.
    pub starved_for: Option<f64>,
    pub surge: Option<Surge>,
}

/// The lower of the quota in force and the one on its way.
fn binding_quota(container: &Container) -> f64 {
    container.applied.0.min(container.quota.0)
}

#[derive(Default)]
pub struct QuotaLoop {
    demand: Demand,
    burstiness: Burstiness,
    saturation: Saturation,
    deadband: Deadband,
    accept_waits: AcceptWaits,
    /// Usage since work was last not waiting. It is demand only once the queue has emptied.
    pending: UsageInterval,
    boost: Option<Boost>,
    need: Option<f64>,
    surge: Option<Surge>,
}

impl QuotaLoop {
    pub fn watch(&mut self, container: &Container, allowance: Allowance) -> Signals {
        self.surge = None;
        let Some(sample) = container.sample else { return Signals::default() };
        let burstiness = self.burstiness.size(None).max(allowance.cpu_per_visit.unwrap_or(0.0));
        self.count(sample, container, burstiness);

        // Further down, a caller's draining queue would pass for a surge.
        let looks_from = match self.boost {
            Some(boost) => boost.surge.is_none().then_some(boost.base),
            None => allowance.is_first.then_some(binding_quota(container)),
        };
        let surge = looks_from.and_then(|quota| self.demand.surge(self.pending, burstiness, quota));
        self.surge = surge;
        let is_draining = self.saturation.run().is_some() || surge.is_some() || self.is_held();
        if !is_draining || (!container.has_room() && self.pending.time > MAX_DRAIN) {
            self.settle(burstiness);
        }

        let since_write = container.read_at().unwrap_or_default().saturating_sub(container.applied_at);
        let is_starved = |run: &f64| match self.boost {
            Some(_) => seconds(*run).min(since_write) > TUNING.probe_time,
            None => self.saturation.exceeds(allowance.tolerance),
        };
        Signals { starved_for: self.saturation.run().filter(|run| container.has_room() && is_starved(run)), surge }
    }

    fn count(&mut self, sample: Sample, container: &Container, burstiness: f64) {
        self.pending = self.pending.plus(sample.into());
        self.saturation.add(sample, container);
        let (is_saturated, period) = (self.saturation.run().is_some(), container.spec.period.as_secs_f64());
        self.accept_waits.add(sample, container.throttling.read_at, period, is_saturated, burstiness);
        if let Some(boost) = &mut self.boost {
            let is_needed = is_saturated && container.has_room();
            boost.left =
                if is_needed { boost.left.max(TUNING.probe_time.as_secs_f64()) } else { boost.left - sample.span };
            boost.surge = boost.surge.map(|seconds| seconds + sample.span);
        }
    }

    /// Takes the pending usage as demand.
    fn settle(&mut self, burstiness: f64) {
        let interval = std::mem::take(&mut self.pending);
        self.burstiness.add(interval);
        self.demand.add(interval, burstiness);
        if let Some(seconds) = self.boost.and_then(|boost| boost.surge) {
            self.demand.restart(seconds);
        }
    }

    pub fn probe(&mut self, container: &Container) -> f64 {
        self.start_boost(container, TUNING.probe_time.as_secs_f64());
        container.quota.0.max(TUNING.probe_factor * container.applied.0)
    }

    /// Makes room for a surge that is here or at a caller, and for the queue that it has left.
    pub fn follow(&mut self, container: &Container, surge: Surge) -> f64 {
        let boost = self.start_boost(container, TUNING.surge_time.as_secs_f64());
        boost.surge.get_or_insert(surge.seconds);
        container.quota.0.max(boost.base * (TUNING.surge_margin * surge.factor).min(TUNING.max_surge_factor))
    }

    fn start_boost(&mut self, container: &Container, seconds: f64) -> &mut Boost {
        self.saturation.reset();
        let boost = self.boost.get_or_insert(Boost { left: seconds, base: binding_quota(container), surge: None });
        boost.left = boost.left.max(seconds);
        boost
    }

    /// A boost has not run its course.
    fn is_held(&self) -> bool {
        self.boost.is_some_and(|boost| boost.left > 0.0)
    }

    pub fn estimates(&self) -> Estimates<'_> {
        Estimates {
            demand: self.demand().unwrap_or(0.0),
            burstiness: self.burstiness.size(None),
            need: self.need,
            sufficient: None,
            surge: self.surge,
            accept_waits: Some(&self.accept_waits),
        }
    }

    pub fn demand(&self) -> Option<f64> {
        self.demand.level().map(UsageInterval::rate)
    }

    /// The quota while nothing is starved, and why. Nothing means that the last plan stands. `usage` is the mean of
    /// the last window, in cores.
    pub fn track(
        &mut self,
        container: &Container,
        allowance: Allowance,
        headroom: Headroom,
        cover: Cover,
        usage: f64,
    ) -> Option<(f64, Reason)> {
        let (span, level) = (container.sample.filter(|_| !self.is_held())?.span, self.demand.level()?);
        let boost = self.boost.take();
        match boost {
            Some(Boost { surge: Some(_), .. }) => self.saturation.false_alarms = 0.0,
            Some(_) => self.saturation.count_false_alarm(),
            None => {}
        }
        let steady = self.steady_quota(container, allowance, span)?;
        let (wanted, reason) = match cover {
            Cover::Unknown => {
                self.need = None;
                return Some((container.bounds.ceiling.0, Reason::TooLittleEvidence));
            }
            Cover::Burst { work, quota } if quota > steady => (quota, Reason::Bursts { work: seconds(work) }),
            _ => (steady, Reason::Tracking { demand: Cores(level.rate()), headroom }),
        };
        // Usage says nothing of demand while work is always waiting.
        let is_backed_up = self.saturation.run().is_some_and(|run| run > MAX_DRAIN);
        self.need = Some(if is_backed_up { wanted.max(container.runnable.0) } else { wanted });

        // A pause, or a stall upstream, ends as abruptly as it began.
        let is_paused =
            level.time < TUNING.pause.as_secs_f64() && usage > (7.0 * level.rate()).max(3.0 * TUNING.idle.0);
        let is_first_plan = matches!(container.reason, Reason::Starting | Reason::TooLittleEvidence);
        let may_move = !is_paused || wanted >= container.quota.0;
        if boost.is_some() || (may_move && (is_first_plan || self.deadband.is_due(container, wanted, span))) {
            self.deadband = Deadband::default();
            return Some((wanted, reason));
        }
        // A wish beyond a bound is passed on even though it changes nothing, so that the bound is named as the reason.
        let is_at_bound = container.bounds.clamp(Cores(wanted)) == container.quota;
        Some((if is_at_bound { wanted } else { container.quota.0 }, reason))
    }

    /// The demand, and the head room for its random arrivals. `span` is the seconds between two readings.
    fn steady_quota(&self, container: &Container, allowance: Allowance, span: f64) -> Option<f64> {
        let burstiness = self.burstiness.size(allowance.cpu_per_visit);
        let demand = self.demand.expected(burstiness)?;
        let queue = Queue { demand, burstiness, period: container.spec.period.as_secs_f64() };
        let caution = allowance.correction * if span > 0.5 { TUNING.slow_sensor_factor } else { 1.0 };
        Some(demand * (1.0 + allowance.reserve) + queue.headroom_for(allowance.delay) * caution)
    }
}
