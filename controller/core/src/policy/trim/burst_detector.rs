//! Finds the bursts in a container's usage: a page of requests, a heavy query, a health check.
//!
//! A burst is a run of readings well above the usage before it, which ends within seconds, and after which usage falls
//! back. Otherwise it is a change of level, which the demand follows.

use super::demand::UsageInterval;
use super::tuning::TUNING;
use crate::counters::Sample;
use crate::learnt::Burst;

/// The share of a judged window's work above which a burst could break the objective by itself. Smaller ones are left
/// to the queue model.
pub fn min_burst_work(usage: f64, tail: f64) -> f64 {
    usage * TUNING.window.as_secs_f64() * tail.max(TUNING.min_tail)
}

#[derive(Clone, Copy, Default)]
struct Run {
    /// In cores.
    before: f64,
    during: UsageInterval,
    after: UsageInterval,
    /// The seconds that it would have taken with no throttling, less the idle part of its first and last readings.
    unthrottled: f64,
    /// The most cores that it asked for in one reading.
    peak: f64,
}

impl Run {
    fn burst(&self, tail: f64, cpu_per_visit: Option<f64>) -> Option<Burst> {
        let level = self.before.max(self.after.rate());
        let work = self.during.work - level * self.during.time;
        let seconds = self.unthrottled.min(self.during.work / self.peak).max(0.0);
        // The log-likelihood ratio against a Poisson stream of ordinary visits, which the queue model provides for.
        let surplus = self.during.work * (self.during.rate() / level).ln() - work;
        let is_chance = cpu_per_visit.is_some_and(|cpu| surplus < TUNING.burst_threshold * cpu);
        (work > min_burst_work(level, tail) && !is_chance).then_some(Burst { work, seconds, count: 1.0 })
    }
}

#[derive(Default)]
pub struct BurstDetector {
    /// Cores, over the last few seconds.
    usage: Option<f64>,
    open: Option<Run>,
    /// Runs that have ended, and wait for the usage after them.
    ended: Vec<Run>,
}

impl BurstDetector {
    /// Returns a burst a few seconds after its end. Given `cpu_per_visit`, it leaves out what chance explains.
    pub fn add(&mut self, sample: Sample, tail: f64, cpu_per_visit: Option<f64>) -> Option<Burst> {
        let interval = UsageInterval::from(sample);
        let (rate, before) = (interval.rate(), self.usage.unwrap_or(interval.rate()));
        self.usage = Some(before + (rate - before) * (sample.span / TUNING.burst_context.as_secs_f64()).min(1.0));

        let level = self.open.map_or(before, |run| run.before);
        if rate > TUNING.burst_factor * level + TUNING.idle.0 || (self.open.is_some() && sample.stalled > 0.0) {
            let run = self.open.get_or_insert(Run { before, unthrottled: -sample.span, ..Run::default() });
            run.during = run.during.plus(interval);
            run.unthrottled += sample.span - sample.stalled;
            run.peak = run.peak.max(sample.runnable_cores());
            self.open.take_if(|run| run.during.time >= TUNING.max_burst.as_secs_f64());
        } else {
            self.ended.extend(self.open.take());
        }

        self.ended.iter_mut().for_each(|run| run.after = run.after.plus(interval));
        let is_due = self.ended.first().is_some_and(|run| run.after.time >= TUNING.burst_context.as_secs_f64());
        is_due.then(|| self.ended.remove(0))?.burst(tail, cpu_per_visit)
    }
}
