//! How much later than now the bursts of an objective may end.
//!
//! Requests that arrive together may wait to be accepted, which no span shows. So each request is timed from the start
//! of its busy period: the time since its service last had no request under way. That can only overstate its latency.

use std::collections::VecDeque;

use crate::Objective;

/// A worker takes up the next request within this many seconds of ending one.
const MAX_GAP: f64 = 0.005;
/// Requests that take under this share of the time of the slow ones are left out.
const MIN_SHARE: f64 = 0.1;
const MAX_REQUESTS: usize = 500;

#[derive(Default)]
pub struct SpareTime {
    /// The start and the end of the latest busy period.
    busy: (f64, f64),
    latest: VecDeque<f32>,
    seconds: f64,
}

impl SpareTime {
    /// Takes the times at which requests began and ended.
    pub fn add(&mut self, requests: &mut [(f64, f64)], objective: Objective) {
        requests.sort_unstable_by(|one, other| one.0.total_cmp(&other.0));
        for &(began, ended) in &*requests {
            let (from, to) = self.busy;
            self.busy = if (from..to + MAX_GAP).contains(&began) { (from, to.max(ended)) } else { (began, ended) };
            // Otherwise a night of cheap polls would push out every page.
            if ended - self.busy.0 > (objective.limit.as_secs_f64() - self.seconds) * MIN_SHARE
                || self.latest.is_empty()
            {
                self.latest.push_back((ended - self.busy.0) as f32);
            }
        }
        self.latest.drain(..self.latest.len().saturating_sub(MAX_REQUESTS));
        if !requests.is_empty() {
            // A short window is as slow as its slowest requests, so this looks further into the tail than the objective.
            let rank = (self.latest.len() as f64 * objective.statistic.tail().unwrap_or(1.0) / 2.0) as usize;
            let mut latest = Vec::from(self.latest.clone());
            let slow = *latest.select_nth_unstable_by(rank, |one, other| other.total_cmp(one)).1;
            self.seconds = (objective.limit.as_secs_f64() - f64::from(slow)).max(0.0);
        }
    }

    pub fn seconds(&self) -> f64 {
        self.seconds
    }
}
