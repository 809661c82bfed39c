//! How much of the free CPU other work may take without breaking one objective.
//!
//! Traces come seconds late, but counters show at once how long the objective's path waits for cores. If its containers
//! wait for `s` times as long as they run, and the busiest of them runs or waits for the share `b` of the time, latency
//! follows that of a queue:
//!
//! ```text
//! index = (1 + s) / (1 − b)        forecast = latency · index now / mean index while those requests ran
//! ```
//!
//! Other work's share is cut in proportion while the forecast is above the aim, and grows back while it is below.
//! A path also waits for itself and for what is never capped. So the aim is never below the forecast for the `s` that
//! the path had while other work stood still: a cap that does no good is given up.

use std::collections::VecDeque;
use std::time::Duration;

use super::tuning::TUNING;
use super::usage::{HostLoad, Usage};
use super::waiting::PathWaiting;
use crate::Moment;
use crate::urgency::Attainment;

/// Keeps the index finite.
const MAX_BUSY_SHARE: f64 = 0.9;

/// A container on the objective's path.
pub struct Member {
    pub usage: Usage,
    pub visit_rate: Option<f64>,
}

/// One second of the containers on the objective's path.
#[derive(Clone, Copy)]
struct Point {
    /// On the wall clock.
    at: f64,
    /// `s` above, and the usage in cores of the path's busiest container.
    stretch: f64,
    busiest: f64,
    index: f64,
    waiting: PathWaiting,
    is_host_busy: bool,
    are_others_still: bool,
}

impl Point {
    fn new(at: f64, path: &[Member], load: HostLoad, is_host_busy: bool) -> Self {
        // With no pressure to read, a container on a busy host is taken to wait as often as a core is in use.
        let guess = if is_host_busy { load.utilization } else { 0.0 };
        let waiting = |it: &Member| it.usage.waiting.unwrap_or(guess * it.usage.cores).max(0.0);
        let used: f64 = path.iter().map(|it| it.usage.cores).sum();
        let stretch = if used > 0.0 { path.iter().map(waiting).sum::<f64>() / used } else { 0.0 };
        let busy = path.iter().map(|it| it.usage.cores + waiting(it)).fold(0.0, f64::max);
        let busiest = path.iter().map(|it| it.usage.cores).fold(0.0, f64::max);
        let are_others_still = load.others_share < TUNING.still;
        let waiting = PathWaiting::of(path.iter().map(|it| (waiting(it), it.visit_rate)));
        Self { at, stretch, busiest, index: index(stretch, busy), waiting, is_host_busy, are_others_still }
    }
}

fn index(stretch: f64, busy: f64) -> f64 {
    (1.0 + stretch) / (1.0 - busy.min(MAX_BUSY_SHARE))
}

#[derive(Default)]
pub struct CapLoop {
    history: VecDeque<Point>,
    /// Of the free cores, for all other work together. Nothing while a cap is not needed, or could not help.
    pub share: Option<f64>,
    /// When weights alone were last seen not to be enough.
    needed_at: Option<Duration>,
}

impl CapLoop {
    pub fn step(&mut self, now: Moment, attainment: &Attainment, path: &[Member], load: HostLoad, is_busy: bool) {
        let wall = now.wall.0.as_secs_f64();
        let latest = Point::new(wall, path, load, is_busy);
        // A clock that was set back leaves points in the future.
        self.history.retain(|point| (wall - TUNING.memory.as_secs_f64()..wall).contains(&point.at));
        self.history.push_back(latest);

        // A point is a mean over the seconds before it.
        let span = attainment.latest.map_or(0.0..0.0, |it| it.from..it.to + TUNING.smoothing.as_secs_f64());
        let then = || self.history.iter().filter(|point| span.contains(&point.at));
        let Some((measured, ratio)) = attainment.latest.zip(attainment.ratio()) else {
            self.share = None;
            return;
        };
        let excess = measured.latency.saturating_sub(attainment.key.limit);
        let could_help = |it: &Point| (it.is_host_busy || it.waiting.is_heavy) && it.waiting.can_explain(excess);
        let peak = then().map(|point| point.index).reduce(f64::max);
        let peak = peak.filter(|_| then().chain([&latest]).any(could_help));
        let (Some(peak), share) = (peak, self.share.take()) else { return };
        let forecast = ratio * latest.index * then().count() as f64 / then().map(|point| point.index).sum::<f64>();

        // Other work often costs a path nothing, so a cap takes a miss, or a queue that the kernel has measured. An
        // objective that held has held through the peaks, so only a queue beyond those foretells a miss.
        let has_queue = latest.waiting.is_heavy && path.iter().all(|it| it.usage.waiting.is_some());
        let is_foretold = if share.is_some() { forecast > 1.0 } else { has_queue && ratio * latest.index > peak };
        if ratio > 1.0 || is_foretold {
            self.needed_at = Some(now.elapsed);
        }
        // Without this, one stray miss would starve the jobs for good beside an objective that holds above the aim.
        let is_needed = self.needed_at.is_some_and(|at| now.elapsed < at + TUNING.hold);
        let in_reach =
            self.lowest_index(latest).map_or(0.0, |lowest| TUNING.worthwhile * forecast * lowest / latest.index);
        let aim = if is_needed { TUNING.aim } else { 1.0 }.max(in_reach);
        self.share = if is_needed && forecast > aim {
            Some(share.unwrap_or(1.0).min(load.others_share) * (aim / forecast).powi(2))
        } else {
            share.map(|share| share + TUNING.release * (aim - forecast)).filter(|&share| share < 1.0)
        };
    }

    /// The index that the present load would have if other work stood still. Nothing unless it has done so lately.
    fn lowest_index(&self, latest: Point) -> Option<f64> {
        let since = latest.at - TUNING.hold.as_secs_f64();
        let still = || self.history.iter().filter(|point| point.are_others_still && point.at > since);
        let stretch = still().map(|point| point.stretch).reduce(|sum, more| sum + more)? / still().count() as f64;
        Some(index(stretch, latest.busiest * (1.0 + stretch)))
    }
}
