//! What a load generator and a cgroup meter would measure of one service.

use std::time::Duration;

use trimtab_core::{Objective, Statistic};

use super::world::{Origin, Visit};
use crate::outcome::{Latency, mean};
use crate::wiring::time;
use crate::{Figures, Function, Point};

pub const WINDOW_SECONDS: usize = 30;
/// A request with no answer by then has failed.
pub const TIME_OUT: Duration = Duration::from_secs(5);

/// The visits that arrived in one second.
#[derive(Clone, Default)]
pub struct Second {
    pub point: Point,
    /// Requests from outside, whether or not they were answered.
    pub entered: usize,
    pub peak_planned: f64,
    total_response: f64,
    judged: Vec<f32>,
}

pub struct Meter {
    pub seconds: Vec<Second>,
    pub shown: Vec<Duration>,
    objective: Option<Objective>,
    /// Where requests enter, the objective is for them alone.
    is_entry: bool,
}

impl Meter {
    pub fn new(seconds: usize, objective: Option<Objective>, is_entry: bool) -> Self {
        Self { seconds: vec![Second::default(); seconds], shown: Vec::new(), objective, is_entry }
    }

    pub fn record(&mut self, visit: &Visit) {
        let Some(second) = self.seconds.get_mut(visit.arrived as usize) else { return };
        let response = visit.ended - visit.arrived;
        second.point.requests += 1.0;
        second.total_response += response;
        if self.objective.is_some() && (visit.origin == Origin::Outside || !self.is_entry) {
            second.judged.push(response as f32);
        }
    }

    pub fn function(&self, name: &str, warm_up: usize) -> Function {
        let point = |second: &Second| Point {
            response_ms: (second.point.requests > 0.0).then(|| 1e3 * second.total_response / second.point.requests),
            ..second.point
        };
        let scored = &self.seconds[warm_up..];
        let total = |value: fn(&Second) -> f64| scored.iter().map(value).sum::<f64>();
        let violations = |limit| mean(responses(scored).map(|time| if time > limit { 100.0 } else { 0.0 }));
        let latency = |Objective { statistic, .. }| Latency {
            overall: measure(statistic, scored).unwrap_or_default(),
            shown: self.shown.clone(),
            windows: scored.chunks(WINDOW_SECONDS).filter_map(|window| measure(statistic, window)).collect(),
        };
        let limit = self.objective.map(|objective| objective.limit);
        Function {
            name: name.to_owned(),
            limit,
            figures: Figures {
                response_ms: 1e3 * total(|second| second.total_response)
                    / total(|second| second.point.requests).max(1.0),
                violations_percent: limit.and_then(violations),
                millicores: 1e3 * total(|second| second.point.quota) / scored.len() as f64,
            },
            latency: self.objective.map(latency),
            peak_planned: scored.iter().map(|second| second.peak_planned).fold(0.0, f64::max),
            series: self.seconds.iter().map(point).collect(),
        }
    }
}

/// A request that was never answered counts as the time-out.
fn responses(seconds: &[Second]) -> impl Iterator<Item = Duration> {
    seconds.iter().flat_map(|second| {
        let unanswered = std::iter::repeat_n(TIME_OUT, second.entered.saturating_sub(second.judged.len()));
        second.judged.iter().map(|&response| time(response.into())).chain(unanswered)
    })
}

fn measure(statistic: Statistic, seconds: &[Second]) -> Option<Duration> {
    statistic.of(&mut responses(seconds).map(|time| (time, 1.0)).collect::<Vec<_>>())
}
