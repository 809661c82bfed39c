//! How long requests waited for a throttled container to accept them. At an entry point no span shows this.
//!
//! Once the queue behind a run of throttled periods has drained, all its work is known. Had that work arrived evenly,
//! the age of the oldest waiting request would be the gap between the curves of arrival and of service. Random arrivals
//! add the height of a Brownian excursion, and the age is at least the throttled part of the period.
//!
//! The requests that start in one period arrived over a whole period, so their waits range from that age down to the
//! age less the idle part of a period. A request's place in that range is unknown. It is drawn from its start time,
//! which gives the right distribution.

use std::collections::VecDeque;

use crate::counters::Sample;
use crate::throttling::MEMORY;

/// The waits in a run that has not ended are worked out again after this many seconds.
const REFRESH: f64 = 3.0;
const USUAL_PERIOD: f64 = 0.1;
/// The shares of a period in which it ran or was throttled that begin a run, and that keep one going. They are well
/// under 1, since no counter shows the time spent waiting for a core.
const QUEUED: f64 = 0.8;
const STILL_QUEUED: f64 = 0.6;
const CPUS_MEMORY: f64 = 0.999;
/// In standard deviations of the arrivals: the height of the queue, and the part of it that one period's quota clears
/// at once. They are fitted to the simulator and to a real container, on the 95th percentile.
const EXCURSION: f64 = 2.2;
const WITHIN_PERIOD: f64 = 2.5;
/// The share by which the cost of requests wanders in a long run.
const DRIFT: f64 = 0.025;

/// The end of one sample in a run: the wall clock, and the totals since the run began.
#[derive(Clone, Copy, Default)]
struct Progress {
    at: f64,
    time: f64,
    work: f64,
    throttled: f64,
}

#[derive(Default)]
pub struct AcceptWaits {
    run: VecDeque<Progress>,
    since_refresh: f64,
    /// The most CPUs that it has lately kept busy, over which its throttled time is summed.
    cpus: f64,
    /// The seconds of a period in which nothing runs, once that is known.
    idle: Option<f64>,
    /// The end of each sample on the wall clock, and the longest wait of a request that started in it.
    waits: VecDeque<(f64, f64)>,
}

impl AcceptWaits {
    /// Takes a sample that ended `at` that time on the wall clock, under a scheduler with this `period`.
    pub fn add(&mut self, sample: Sample, at: f64, period: f64, is_saturated: bool, burstiness: f64) {
        let (last, periods) = (self.run.back().copied().unwrap_or_default(), sample.periods.max(1) as f64);
        // A container that was idle for part of a period has emptied its queue, however it was throttled later.
        let busy_cpus = sample.used / sample.span + sample.throttled / (periods * period);
        self.cpus = busy_cpus.max(self.cpus * CPUS_MEMORY).max(1.0);
        let throttled = sample.throttled / periods / self.cpus;
        let end = Progress { at, time: last.time + sample.span, work: last.work + sample.used, throttled };
        self.run.push_back(end);
        let threshold = if self.run.len() > 1 { STILL_QUEUED } else { QUEUED };
        let is_queued = is_saturated && (sample.periods == 0 || busy_cpus > threshold);
        self.since_refresh += sample.span;
        if is_queued && self.since_refresh < REFRESH {
            return;
        }
        self.since_refresh = 0.0;

        let rate = end.work.max(1e-9) / end.time;
        // A run that goes on is as likely to be past its middle as not.
        let length = if is_queued { 2.0 * end.time } else { end.time };
        while self.run.pop_front_if(|first| !(at - MEMORY..=at).contains(&first.at)).is_some() {}
        self.keep_until(self.run.front().map_or(at, |first| first.at.next_down()));
        self.idle = Some(period * (1.0 - rate).max(0.5));
        self.waits.extend(self.run.iter().map(|point| {
            let surge = (point.time - point.work.max(1e-9) / rate).max(0.0);
            let deviation = |seconds: f64| (burstiness / rate * seconds).sqrt();
            let inside = point.time * (1.0 - point.time / length);
            let chance = EXCURSION * deviation(inside) - WITHIN_PERIOD * deviation(period) + DRIFT * inside;
            (point.at, surge.max(chance) + point.throttled)
        }));
        if !is_queued {
            self.run.clear();
        }
    }

    fn keep_until(&mut self, at: f64) {
        while self.waits.pop_back_if(|(last, _)| *last > at).is_some() {}
        while self.waits.pop_front_if(|(first, _)| *first + MEMORY < at).is_some() {}
    }

    /// The points that may have been added since `from`. A run's are added when it ends.
    pub fn since(&self, from: f64) -> Vec<(f64, f64)> {
        let from = from - REFRESH;
        self.waits.range(self.waits.partition_point(|(at, _)| *at < from)..).copied().collect()
    }

    /// Takes another's latest points, in place of its own from then on.
    pub fn splice(&mut self, points: &[(f64, f64)]) {
        for &(at, wait) in points {
            self.keep_until(at.next_down());
            self.waits.push_back((at, wait));
        }
    }

    pub fn wait_at(&self, started: f64) -> f64 {
        let next = self.waits.partition_point(|(at, _)| *at < started);
        let Some(&(_, longest)) = self.waits.get(next).filter(|_| next > 0) else { return 0.0 };
        let place = (started * 1e3).fract();
        (longest - place * self.idle.unwrap_or(USUAL_PERIOD)).max(0.0)
    }
}
