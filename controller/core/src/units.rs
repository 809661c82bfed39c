//! Quantities with their own types.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use trimtab_graph::WallTime;

/// CPU time per unit of time: a quota or a usage.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
#[schemars(inline)]
pub struct Cores(#[serde(deserialize_with = "crate::lenient::read")] pub f64);

impl Cores {
    /// The smallest quota that Docker takes, and the step in which quotas are set.
    pub const STEP: Cores = Cores(0.01);
    pub const DEFAULT_FLOOR: Cores = Cores(0.05);

    /// Rounds up to a whole number of steps, forgiving the error of binary fractions.
    pub fn round_up(self) -> Cores {
        let per_core = Self::STEP.0.recip();
        Cores((self.0 * per_core - 1e-6).ceil() / per_core)
    }
}

impl fmt::Display for Cores {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2}", self.0)
    }
}

impl FromStr for Cores {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().parse::<f64>() {
            Ok(cores) if cores.is_finite() && cores >= Self::STEP.0 => Ok(Cores(cores)),
            _ => Err(format!("{text:?} is not a number of cores; write 0.01 or more, such as 0.5")),
        }
    }
}

/// A claim on contended cores, relative to the neighbours', in the unit of Docker's `cpu_shares`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Weight(pub u32);

impl Weight {
    /// What the kernel takes.
    pub const MIN: Weight = Weight(2);
    pub const MAX: Weight = Weight(262_144);
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub floor: Cores,
    pub ceiling: Cores,
}

impl Bounds {
    /// A quota that is not a number becomes the ceiling: in doubt, more CPU.
    pub fn clamp(self, quota: Cores) -> Cores {
        Cores(quota.0.min(self.ceiling.0).max(self.floor.0.min(self.ceiling.0)))
    }
}

/// One instant on two clocks: the steady one that drives control, and the one that stamps spans.
#[derive(Clone, Copy, Debug, Default)]
pub struct Moment {
    pub elapsed: Duration,
    pub wall: WallTime,
}

/// A length of time as people write it: `7ms`, `1.5s`, `2m`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct HumanDuration(pub Duration);

impl FromStr for HumanDuration {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const MAX: Duration = Duration::from_secs(366 * 86_400);
        let read = |text: &str| humantime::parse_duration(text.trim());
        // As written first, since `M` is months.
        match read(text).or_else(|_| read(&text.to_lowercase())) {
            Ok(duration) if duration <= MAX => Ok(HumanDuration(duration)),
            Ok(_) => Err(format!("{text:?} is longer than a year; milliseconds are written ms")),
            Err(_) => {
                Err(format!("{text:?} is not a length of time; write a number and a unit, such as 200ms or 1.5s"))
            }
        }
    }
}

impl fmt::Display for HumanDuration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_secs() {
            seconds @ 1.. if self.0.subsec_nanos() == 0 => write!(f, "{seconds}s"),
            _ if (1..1000).contains(&self.0.as_nanos()) => write!(f, "{}ns", self.0.as_nanos()),
            _ => write!(f, "{}ms", self.0.as_micros() as f64 / 1e3),
        }
    }
}

impl Serialize for HumanDuration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for HumanDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        from_text(deserializer, "a length of time, such as 200ms")
    }
}

impl JsonSchema for HumanDuration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "pattern": "^([0-9.]+ *[a-zA-Zµ]+ *)+$", "examples": ["7ms", "1.5s"]})
    }
}

/// Parses inside the visitor, so that the format's error carries the key and the line.
pub(crate) fn from_text<'de, D, T>(deserializer: D, expected: &'static str) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err = String>,
{
    struct Text<T>(&'static str, std::marker::PhantomData<T>);

    impl<T: FromStr<Err = String>> de::Visitor<'_> for Text<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }
    }

    deserializer.deserialize_str(Text(expected, std::marker::PhantomData))
}

/// Shows a measured time to a person.
pub struct Millis(pub Duration);

impl fmt::Display for Millis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.1} ms", self.0.as_secs_f64() * 1e3)
    }
}

/// Seconds as a duration, for figures that spans from outside can push out of range.
pub(crate) fn seconds(value: f64) -> Duration {
    Duration::try_from_secs_f64(value.max(0.0)).unwrap_or(Duration::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_up_leaves_whole_steps_alone() {
        for steps in 1..=800 {
            let exact = Cores(f64::from(steps) / 100.0);
            assert_eq!(exact.round_up(), exact);
            assert_eq!(Cores(exact.0 - 0.004).round_up(), exact);
        }
    }

    #[test]
    fn doubt_gives_the_ceiling() {
        let bounds = Bounds { floor: Cores(0.05), ceiling: Cores(2.0) };
        assert_eq!(bounds.clamp(Cores(f64::NAN)), Cores(2.0));
        assert_eq!(bounds.clamp(Cores(-1.0)), Cores(0.05));
    }

    #[test]
    fn durations_read_back_as_written() {
        for text in ["7ms", "0.172ms", "1500ms", "30s", "0ms"] {
            assert_eq!(text.parse::<HumanDuration>().unwrap().to_string(), text);
        }
        assert!("200".parse::<HumanDuration>().unwrap_err().contains("unit"));
    }
}
