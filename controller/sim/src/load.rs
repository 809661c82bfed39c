//! Request rates over time.

use std::f64::consts::TAU;
use std::time::Duration;

use rand::RngExt;
use serde::Deserialize;
use trimtab_core::HumanDuration;

use crate::check::{Checked, require, within};
use crate::wiring::random;

const MAX_RATE: f64 = 1e6;

/// Requests a second. The rate changes on whole seconds.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(tag = "shape", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Load {
    Constant {
        rate: f64,
    },
    /// Stays at `to` once it is there.
    Ramp {
        from: f64,
        to: f64,
        over: HumanDuration,
    },
    /// Starts again after the last.
    Steps {
        rates: Vec<f64>,
        each: HumanDuration,
    },
    RandomSteps {
        low: f64,
        high: f64,
        each: HumanDuration,
    },
    /// Starts at `low`.
    Wave {
        low: f64,
        high: f64,
        period: HumanDuration,
    },
    /// Each slot is at `high` with the probability `chance`.
    Bursts {
        low: f64,
        high: f64,
        each: HumanDuration,
        chance: f64,
    },
}

impl Load {
    pub(crate) fn check(&self, place: &str) -> Checked {
        let (rates, time) = match self {
            Load::Constant { rate } => (vec![*rate], None),
            Load::Ramp { from, to, over } => (vec![*from, *to], Some(("over", over))),
            Load::Steps { rates, each } => (rates.clone(), Some(("each", each))),
            Load::RandomSteps { low, high, each } => (vec![*low, *high], Some(("each", each))),
            Load::Wave { low, high, period } => (vec![*low, *high], Some(("period", period))),
            Load::Bursts { low, high, each, chance } => {
                within(&format!("{place}.chance"), *chance, 0.0, 1.0)?;
                (vec![*low, *high], Some(("each", each)))
            }
        };
        require(!rates.is_empty(), || format!("{place}.rates is empty"))?;
        rates.into_iter().try_for_each(|rate| within(&format!("a rate of {place}"), rate, 0.0, MAX_RATE))?;
        time.map_or(Ok(()), |(key, time)| {
            require(time.0 >= Duration::from_secs(1), || format!("{place}.{key} must be 1s or more"))
        })
    }

    /// The rate in each second.
    pub fn rates(&self, seconds: usize, seed: u64, name: &str) -> Vec<f64> {
        let mut random = random(seed, name);
        let mut draws = Vec::new();
        let rate_at = |second: usize| {
            let share_of = |time: &HumanDuration| second as f64 / time.0.as_secs_f64();
            let mut draw = |each: &HumanDuration| {
                let slot = share_of(each) as usize;
                draws.resize_with(slot + 1, || random.random::<f64>());
                draws[slot]
            };
            match self {
                Load::Constant { rate } => *rate,
                Load::Ramp { from, to, over } => from + (to - from) * share_of(over).min(1.0),
                Load::Steps { rates, each } => rates[share_of(each) as usize % rates.len()],
                Load::RandomSteps { low, high, each } => low + (high - low) * draw(each),
                Load::Wave { low, high, period } => low + (high - low) * (1.0 - (TAU * share_of(period)).cos()) / 2.0,
                Load::Bursts { low, high, each, chance } => *(if draw(each) < *chance { high } else { low }),
            }
        };
        (0..seconds).map(rate_at).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rates(text: &str, seconds: usize, seed: u64) -> Vec<f64> {
        serde_yaml::from_str::<Load>(text).unwrap().rates(seconds, seed, "load")
    }

    #[test]
    fn fixed_shapes_follow_their_formulas() {
        assert_eq!(rates("{shape: ramp, from: 10, to: 14, over: 2s}", 4, 1), [10.0, 12.0, 14.0, 14.0]);
        assert_eq!(rates("{shape: steps, rates: [1, 5], each: 2s}", 5, 1), [1.0, 1.0, 5.0, 5.0, 1.0]);
        assert_eq!(rates("{shape: wave, low: 20, high: 120, period: 2s}", 3, 1), [20.0, 120.0, 20.0]);
    }

    #[test]
    fn random_shapes_hold_for_a_slot_and_follow_the_seed() {
        let bursts = "{shape: bursts, low: 0, high: 1, each: 10s, chance: 0.125}";
        let drawn = rates(bursts, 40_000, 1);
        assert!(drawn.chunks(10).all(|slot| slot.iter().all(|&rate| rate == slot[0])));
        assert!((drawn.iter().sum::<f64>() / 40_000.0 - 0.125).abs() < 0.02);
        assert_eq!(drawn, rates(bursts, 40_000, 1));
        assert_ne!(drawn, rates(bursts, 40_000, 2));
    }
}
