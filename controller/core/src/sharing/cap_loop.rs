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

use std::collections::VecDeque;
use std::time::Duration;

use super::tuning::TUNING;
use super::usage::{HostLoad, Usage};
use crate::Moment;
use crate::urgency::Attainment;

/// Keeps the index finite.
const MAX_BUSY_SHARE: f64 = 0.9;

/// One second of the containers on the objective's path.
#[derive(Clone, Copy)]
struct Point {
    /// On the wall clock.
    at: f64,
    /// `s`.
    stretch: f64,
    index: f64,
    waits_heavily: bool,
    is_crowded: bool,
}

impl Point {
    fn new(at: f64, path: &[Usage], load: HostLoad, is_busy: bool) -> Self {
        // With no pressure to read, a container on a busy host is taken to wait as often as a core is in use.
        let guess = if is_busy { load.utilization } else { 0.0 };
        let waiting = |usage: &Usage| usage.waiting.unwrap_or(guess * usage.cores).max(0.0);
        let used: f64 = path.iter().map(|usage| usage.cores).sum();
        let stretch = if used > 0.0 { path.iter().map(waiting).sum::<f64>() / used } else { 0.0 };
        let busy = path.iter().map(|usage| usage.cores + waiting(usage)).fold(0.0, f64::max).min(MAX_BUSY_SHARE);
        let waits_heavily = path.iter().any(|usage| waiting(usage) > TUNING.heavy_waiting);
        Self { at, stretch, index: (1.0 + stretch) / (1.0 - busy), waits_heavily, is_crowded: is_busy || waits_heavily }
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
pub struct CapLoop {
    history: VecDeque<Point>,
    /// Of the free cores, for all other work together. Nothing while a cap is not needed, or could not help.
    pub share: Option<f64>,
    /// When weights alone were last seen not to be enough.
    needed_at: Option<Duration>,
    /// Now, or when the latest requests ran.
    pub is_crowded: bool,
}

impl CapLoop {
    pub fn step(&mut self, now: Moment, attainment: &Attainment, path: &[Usage], load: HostLoad, is_busy: bool) {
        let wall = now.wall.0.as_secs_f64();
        let latest = Point::new(wall, path, load, is_busy);
        // A clock that was set back leaves points in the future.
        self.history.retain(|point| (wall - TUNING.memory.as_secs_f64()..wall).contains(&point.at));
        self.history.push_back(latest);

        // A point is a mean over the seconds before it.
        let span = attainment.latest.map_or(0.0..0.0, |it| it.from..it.to + TUNING.smoothing.as_secs_f64());
        let then = || self.history.iter().filter(|point| span.contains(&point.at));
        let highest = |figure: fn(&Point) -> f64| then().map(figure).reduce(f64::max);
        self.is_crowded = then().chain([&latest]).any(|point| point.is_crowded);
        let is_heavy = then().chain([&latest]).any(|point| point.waits_heavily);
        let is_explained = |ratio: &f64| is_heavy || highest(|it| it.stretch).map(slowdown) >= Some(*ratio);
        let ratio = attainment.ratio().filter(|_| self.is_crowded).filter(is_explained);
        let (Some((ratio, peak)), share) = (ratio.zip(highest(|it| it.index)), self.share.take()) else { return };
        let forecast = ratio * latest.index * then().count() as f64 / then().map(|point| point.index).sum::<f64>();

        // Other work often costs a path nothing, so a cap takes a miss, or a queue that the kernel has measured. An
        // objective that held has held through the peaks, so only a queue beyond those foretells a miss.
        let has_queue = latest.waits_heavily && path.iter().all(|usage| usage.waiting.is_some());
        let is_foretold = if share.is_some() { forecast > 1.0 } else { has_queue && ratio * latest.index > peak };
        if ratio > 1.0 || is_foretold {
            self.needed_at = Some(now.elapsed);
        }
        // Without this, one stray miss would starve the jobs for good beside an objective that holds above the aim.
        let is_needed = self.needed_at.is_some_and(|at| now.elapsed < at + TUNING.hold);
        let aim = if is_needed { TUNING.aim } else { 1.0 };
        self.share = if is_needed && forecast > aim {
            Some(share.unwrap_or(1.0).min(load.others_share) * (aim / forecast).powi(2))
        } else {
            share.map(|share| share + TUNING.release * (aim - forecast)).filter(|&share| share < 1.0)
        };
    }
}
