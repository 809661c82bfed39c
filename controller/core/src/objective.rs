//! Latency objectives.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use trimtab_graph::Name;

use crate::units::{HumanDuration, from_text};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    Mean,
    /// Above 0 and below 100.
    Percentile(f64),
}

impl Statistic {
    /// The share of requests that may be slower than the limit. A mean has none.
    pub fn tail(self) -> Option<f64> {
        match self {
            Statistic::Mean => None,
            Statistic::Percentile(percent) => Some((100.0 - percent) / 100.0),
        }
    }

    /// This statistic of `(time, weight)` samples, which it may reorder.
    pub fn of(self, samples: &mut [(Duration, f64)]) -> Option<Duration> {
        let total: f64 = samples.iter().map(|(_, weight)| weight).sum();
        let Some(tail) = self.tail() else {
            let sum: f64 = samples.iter().map(|(time, weight)| time.as_secs_f64() * weight).sum();
            return (total > 0.0).then(|| crate::units::seconds(sum / total));
        };
        samples.sort_unstable_by_key(|&(time, _)| std::cmp::Reverse(time));
        let mut slower = 0.0;
        let found = samples.iter().find(|(_, weight)| {
            slower += weight;
            slower > tail * total + 1e-9
        });
        found.map(|&(time, _)| time)
    }
}

/// A bound on one statistic of the response time: `200ms` (the 95th percentile), `p99:200ms` or `mean:200ms`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Objective {
    pub statistic: Statistic,
    pub limit: Duration,
}

/// One objective for each service. Where its replicas disagree, the lowest limit holds, and then the thinnest tail.
pub fn tightest_objectives(labelled: impl IntoIterator<Item = (Name, Objective)>) -> BTreeMap<Name, Objective> {
    let looseness = |objective: &Objective| (objective.limit, objective.statistic.tail().unwrap_or(0.5));
    let mut tightest = BTreeMap::new();
    for (service, objective) in labelled {
        let kept = tightest.entry(service).or_insert(objective);
        if looseness(&objective) < looseness(kept) {
            *kept = objective;
        }
    }
    tightest
}

impl FromStr for Objective {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (statistic, limit) = text.split_once(':').unwrap_or(("p95", text));
        let statistic = statistic.trim().to_ascii_lowercase();
        let statistic = match statistic.strip_prefix('p').map(str::parse::<f64>) {
            None if statistic == "mean" => Statistic::Mean,
            Some(Ok(percent)) if percent > 0.0 && percent < 100.0 => Statistic::Percentile(percent),
            _ => return Err(format!("{statistic:?} is not a statistic; write mean, or a percentile such as p99")),
        };
        match limit.parse::<HumanDuration>()? {
            HumanDuration(Duration::ZERO) => Err("an objective must be longer than zero, such as 200ms".into()),
            HumanDuration(limit) => Ok(Objective { statistic, limit }),
        }
    }
}

impl fmt::Display for Statistic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Statistic::Mean => f.write_str("mean"),
            Statistic::Percentile(percent) => write!(f, "p{percent}"),
        }
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.statistic, HumanDuration(self.limit))
    }
}

impl Serialize for Objective {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Objective {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "an objective, such as 200ms, p99:200ms or mean:90ms")
    }
}

impl JsonSchema for Objective {
    fn schema_name() -> Cow<'static, str> {
        "Objective".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "string",
            "pattern": "^((mean|[pP][0-9.]+) *: *)?([0-9.]+ *[a-zA-Zµ]+ *)+$",
            "examples": ["200ms", "p99:200ms", "mean:90ms"],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn objectives_are_read() {
        for (text, read) in [("200ms", "p95:200ms"), ("P99.9: 1s", "p99.9:1s"), ("mean:90ms", "mean:90ms")] {
            assert_eq!(text.parse::<Objective>().unwrap().to_string(), read);
        }
        for text in ["", "200", "0ms", "p100:1s", "p0:1s", "pNaN:1s", "median:1s", "p95:", "-5ms"] {
            assert!(text.parse::<Objective>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_tightest_objective_holds_in_any_order() {
        let mut texts = ["300ms", "mean:200ms", "p99:200ms", "200ms"];
        for _ in 0..texts.len() {
            texts.rotate_left(1);
            let tightest = tightest_objectives(texts.map(|text| ("web".into(), text.parse().unwrap())));
            assert_eq!(tightest["web"].to_string(), "p99:200ms");
        }
    }

    #[test]
    fn statistics_respect_weights() {
        let ms = Duration::from_millis;
        let mut even: Vec<_> = (1..=100).map(|n| (ms(n), 1.0)).collect();
        assert_eq!(Statistic::Percentile(95.0).of(&mut even), Some(ms(95)));
        let mut uneven = [(ms(10), 99.0), (ms(1010), 1.0)];
        assert_eq!(Statistic::Percentile(95.0).of(&mut uneven), Some(ms(10)));
        assert_eq!(Statistic::Mean.of(&mut uneven), Some(ms(20)));
        assert_eq!(Statistic::Mean.of(&mut []), None);
    }
}
