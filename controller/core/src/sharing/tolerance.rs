//! The highest congestion at which one objective still holds.
//!
//! Traces come seconds late. So their latency is held against the congestion at the time of their requests, and
//! counters then show at once when the host passes the index that would bring the objective to its aim.

use std::collections::VecDeque;

use super::congestion::{Congestion, Usage};
use super::tuning::TUNING;
use crate::Moment;
use crate::urgency::Attainment;

/// One second of the host, and of the containers on the objective's path.
#[derive(Clone, Copy)]
struct Point {
    /// On the wall clock.
    at: f64,
    congestion: Congestion,
    /// The time that they waited for a core, over the time that they ran.
    stretch: f64,
    waits_heavily: bool,
    is_crowded: bool,
}

impl Point {
    fn new(at: f64, path: &[Usage], congestion: Congestion, is_busy: bool) -> Self {
        // With no pressure to read, a container on a busy host is taken to wait for as long as it runs.
        let waiting = |usage: &Usage| usage.waiting.unwrap_or(if is_busy { usage.cores } else { 0.0 }).max(0.0);
        let used: f64 = path.iter().map(|usage| usage.cores).sum();
        let stretch = if used > 0.0 { path.iter().map(waiting).sum::<f64>() / used } else { 0.0 };
        let waits_heavily = path.iter().any(|usage| waiting(usage) > TUNING.heavy_waiting);
        Self { at, congestion, stretch, waits_heavily, is_crowded: is_busy || waits_heavily }
    }
}

/// The most that waiting can slow requests while it forms no long queue: it stretches each, and its wait in line too.
fn slowdown(stretch: f64) -> f64 {
    (1.0 + stretch).powi(2)
}

/// Whether a container that waits for a core for this share of the time, and uses so many cores, can be why a latency
/// is `ratio` times its limit.
pub fn can_explain_miss(waiting: f64, usage: f64, ratio: f64) -> bool {
    waiting > TUNING.heavy_waiting || ratio <= slowdown(waiting / usage)
}

#[derive(Default)]
pub struct Tolerance {
    history: VecDeque<Point>,
    /// Nothing while a cap could not help.
    index: Option<f64>,
    /// What misses have added to the interference that is assumed at first.
    extra_interference: f64,
    was_missed: bool,
    /// Now, or when the latest requests ran.
    pub is_crowded: bool,
}

impl Tolerance {
    pub fn step(
        &mut self,
        now: Moment,
        attainment: &Attainment,
        path: &[Usage],
        congestion: Congestion,
        is_busy: bool,
    ) {
        let wall = now.wall.0.as_secs_f64();
        let latest = Point::new(wall, path, congestion, is_busy);
        // A clock that was set back leaves points in the future.
        self.history.retain(|point| (wall - TUNING.memory.as_secs_f64()..wall).contains(&point.at));
        self.history.push_back(latest);
        self.extra_interference *= 0.5_f64.powf(TUNING.step.div_duration_f64(TUNING.interference_half_life));

        // A point is a mean over the seconds before it.
        let span = attainment.latest.map_or(0.0..0.0, |it| it.from..it.to + TUNING.smoothing.as_secs_f64());
        let then: Vec<Point> = self.history.iter().filter(|point| span.contains(&point.at)).copied().collect();
        self.is_crowded = latest.is_crowded || then.iter().any(|point| point.is_crowded);
        self.index = None;
        let Some(ratio) = attainment.ratio().filter(|_| self.is_crowded && !then.is_empty()) else {
            self.was_missed = false;
            return;
        };
        let mean = |figure: &dyn Fn(&Point) -> f64| then.iter().map(figure).sum::<f64>() / then.len() as f64;

        let is_heavy = then.iter().chain([&latest]).any(|point| point.waits_heavily);
        if !is_heavy && ratio > slowdown(mean(&|point| point.stretch)) {
            return;
        }
        let is_new_miss = !std::mem::replace(&mut self.was_missed, ratio > 1.0) && ratio > 1.0;
        if is_new_miss {
            let raised = self.interference() * (1.0 + mean(&|point| point.congestion.others_share));
            self.extra_interference = raised.min(TUNING.max_interference) - TUNING.interference;
        }
        // An objective that held has held through the peaks as well.
        let index = |point: &Point| point.congestion.index(self.interference());
        let reference = if ratio < TUNING.aim { then.iter().map(index).fold(0.0, f64::max) } else { mean(&index) };
        self.index = Some(reference * TUNING.aim / ratio);
    }

    fn interference(&self) -> f64 {
        TUNING.interference + self.extra_interference
    }

    /// The share of the free cores that other work may take now. Nothing if a cap could not help.
    pub fn share_for_others(&self, now: Congestion) -> Option<f64> {
        Some(now.others_share_at(self.index?, self.interference()))
    }
}
