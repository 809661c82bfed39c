//! What a simulation measured.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The three columns of the paper's Table 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Figures {
    /// The mean response time, callees included.
    pub response_ms: f64,
    /// The share of response times above the objective's limit, where there is an objective.
    pub violations_percent: Option<f64>,
    /// The mean quota.
    pub millicores: f64,
}

impl Figures {
    pub(crate) fn mean(all: impl Iterator<Item = Figures> + Clone) -> Figures {
        Figures {
            response_ms: mean(all.clone().map(|each| each.response_ms)).unwrap_or(0.0),
            violations_percent: mean(all.clone().filter_map(|each| each.violations_percent)),
            millicores: mean(all.map(|each| each.millicores)).unwrap_or(0.0),
        }
    }
}

pub(crate) fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// An objective's statistic of the response time, as the caller sees it.
#[derive(Clone, Debug, PartialEq)]
pub struct Latency {
    pub overall: Duration,
    /// In each 30 s that had a request.
    pub windows: Vec<Duration>,
    /// What the controller showed at the end of each 30 s.
    pub shown: Vec<Duration>,
}

impl Latency {
    pub fn missed_windows_percent(&self, limit: Duration) -> f64 {
        100.0 * self.windows.iter().filter(|&&time| time > limit).count() as f64 / self.windows.len().max(1) as f64
    }

    /// The lowest limit that it meets.
    pub fn tightest_limit(&self) -> Duration {
        let mut windows = self.windows.clone();
        windows.sort_unstable_by(|one, other| other.cmp(one));
        self.overall.max(windows.get(windows.len() / 10).copied().unwrap_or_default())
    }

    /// A limit has to hold overall, and in nine windows of ten.
    pub fn meets(&self, limit: Duration) -> bool {
        self.overall <= limit && self.missed_windows_percent(limit) <= 10.0
    }
}

/// The figures of a whole application. With several objectives, the worst counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Totals {
    pub quota_cpus: f64,
    pub usage_cpus: f64,
    /// The objective's statistic as a share of its limit.
    pub latency_percent: Option<f64>,
    pub missed_windows_percent: f64,
    /// The share of runs that met every objective.
    pub met_percent: f64,
    /// Per container.
    pub writes_per_second: f64,
}

impl Totals {
    pub(crate) fn of(functions: &[Function], warm_up: usize, writes_per_second: f64) -> Totals {
        let sum = |value: fn(&Point) -> f64| {
            functions.iter().filter_map(|function| mean(function.series[warm_up..].iter().map(value))).sum()
        };
        let judged = || functions.iter().filter_map(|function| function.latency.as_ref().zip(function.limit));
        let worst = |value: fn((&Latency, Duration)) -> f64| judged().map(value).reduce(f64::max);
        Totals {
            quota_cpus: sum(|point| point.quota),
            usage_cpus: sum(|point| point.usage),
            latency_percent: worst(|(latency, limit)| 100.0 * latency.overall.div_duration_f64(limit)),
            missed_windows_percent: worst(|(latency, limit)| latency.missed_windows_percent(limit)).unwrap_or(0.0),
            met_percent: if judged().all(|(latency, limit)| latency.meets(limit)) { 100.0 } else { 0.0 },
            writes_per_second,
        }
    }
}

/// One second of one function.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Point {
    pub requests: f64,
    /// The mean, if any request was answered.
    pub response_ms: Option<f64>,
    /// Both in cores, and summed over replicas.
    pub quota: f64,
    pub usage: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub name: String,
    /// The limit of its objective.
    pub limit: Option<Duration>,
    pub figures: Figures,
    /// Of the first run, where the plant has single requests and the function an objective.
    pub latency: Option<Latency>,
    /// The highest quota planned for a replica after the warm-up of the first run, whether or not it was applied.
    pub peak_planned: f64,
    /// Every second of the first run, warm-up included.
    pub series: Vec<Point>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub overall: Figures,
    /// Only where the plant has single requests.
    pub totals: Option<Totals>,
    /// Callers come before their callees.
    pub functions: Vec<Function>,
}

impl Outcome {
    /// Takes in the run that follows `runs` others.
    pub(crate) fn average_with(&mut self, next: &Outcome, runs: u32) {
        let blend = |so_far: f64, next: f64| so_far + (next - so_far) / f64::from(runs + 1);
        let blend_figures = |so_far: &mut Figures, next: Figures| {
            so_far.response_ms = blend(so_far.response_ms, next.response_ms);
            so_far.violations_percent =
                so_far.violations_percent.zip(next.violations_percent).map(|(so_far, next)| blend(so_far, next));
            so_far.millicores = blend(so_far.millicores, next.millicores);
        };
        blend_figures(&mut self.overall, next.overall);
        if let Some((so_far, next)) = self.totals.as_mut().zip(next.totals) {
            *so_far = Totals {
                quota_cpus: blend(so_far.quota_cpus, next.quota_cpus),
                usage_cpus: blend(so_far.usage_cpus, next.usage_cpus),
                latency_percent: so_far
                    .latency_percent
                    .zip(next.latency_percent)
                    .map(|(so_far, next)| blend(so_far, next)),
                missed_windows_percent: blend(so_far.missed_windows_percent, next.missed_windows_percent),
                met_percent: blend(so_far.met_percent, next.met_percent),
                writes_per_second: blend(so_far.writes_per_second, next.writes_per_second),
            };
        }
        for (so_far, next) in self.functions.iter_mut().zip(&next.functions) {
            blend_figures(&mut so_far.figures, next.figures);
        }
    }
}
