//! When requests are due.

use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Error, Result, ensure};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const MAX_RATE: f64 = 2_000.0;
/// A page comes within this share of its interval, so two loads that start half an interval apart never meet.
const PAGE_JITTER: f64 = 0.3;
const MAX_LENGTH: Duration = Duration::from_secs(24 * 60 * 60);

/// Rates in turn, written `RATE:DURATION,...` with rates in requests a second: `30:1m,90:45s`.
/// A rate of `8/30s` is a page of eight requests at once, about every 30 s.
#[derive(Clone, Debug)]
pub struct Schedule(Vec<Stage>);

#[derive(Clone, Copy, Debug)]
struct Stage {
    rate: Rate,
    start: Duration,
    end: Duration,
}

#[derive(Clone, Copy, Debug)]
enum Rate {
    Poisson(f64),
    Pages { size: u16, interval: Duration },
}

impl Rate {
    fn parse(text: &str) -> Option<Self> {
        let (rate, per_second) = match text.split_once('/') {
            None => text.parse().ok().map(|rate| (Self::Poisson(rate), rate))?,
            Some((size, interval)) => {
                let size = size.parse().ok().filter(|&size| size > 0 && f64::from(size) <= MAX_RATE)?;
                let interval = humantime::parse_duration(interval).ok()?;
                (Self::Pages { size, interval }, f64::from(size) / interval.as_secs_f64())
            }
        };
        (0.0..=MAX_RATE).contains(&per_second).then_some(rate)
    }
}

impl FromStr for Schedule {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut schedule = Self(Vec::new());
        for stage in text.split(',').map(str::trim) {
            let (rate, length) =
                stage.split_once(':').with_context(|| format!("`{stage}` is not RATE:DURATION, such as 30:1m"))?;
            let rate = Rate::parse(rate).with_context(|| {
                format!("the rate in `{stage}` must be from 0 to {MAX_RATE}, or pages such as 8/30s")
            })?;
            let length = humantime::parse_duration(length).ok().filter(|length| !length.is_zero());
            let length = length.with_context(|| format!("`{stage}` needs a duration above zero, such as 45s"))?;
            let start = schedule.length();
            let end = start.saturating_add(length);
            ensure!(end <= MAX_LENGTH, "a schedule may last {} at most", humantime::format_duration(MAX_LENGTH));
            schedule.0.push(Stage { rate, start, end });
        }
        Ok(schedule)
    }
}

impl Schedule {
    pub fn length(&self) -> Duration {
        self.0.last().map_or(Duration::ZERO, |stage| stage.end)
    }

    /// Times from the start. A Poisson process has no memory, so each stage may start afresh.
    pub(super) fn arrivals(&self, seed: u64) -> impl Iterator<Item = Duration> {
        let mut seeds = Xoshiro256PlusPlus::seed_from_u64(seed);
        self.0.iter().flat_map(move |stage| {
            let mut random = Xoshiro256PlusPlus::from_rng(&mut seeds);
            let (mut seconds, mut pages) = (0.0, 0.0);
            let next = move || {
                let size = match stage.rate {
                    Rate::Poisson(rate) => {
                        seconds -= (1.0 - random.random::<f64>()).ln() / rate;
                        1
                    }
                    Rate::Pages { size, interval } => {
                        seconds = (pages + PAGE_JITTER * random.random::<f64>()) * interval.as_secs_f64();
                        pages += 1.0;
                        size
                    }
                };
                let at = stage.start.checked_add(Duration::try_from_secs_f64(seconds).ok()?)?;
                (at < stage.end).then(|| std::iter::repeat_n(at, size.into()))
            };
            std::iter::from_fn(next).flatten()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arrivals(schedule: &str, seed: u64) -> Vec<f64> {
        schedule.parse::<Schedule>().unwrap().arrivals(seed).map(|at| at.as_secs_f64()).collect()
    }

    #[test]
    fn each_stage_has_its_rate() {
        let times = arrivals("30:100s,0:100s,90:100s", 1);
        let count = |from: f64| times.iter().filter(|at| (from..from + 100.0).contains(at)).count();
        assert!(times.is_sorted());
        assert!((2_800..3_200).contains(&count(0.0)));
        assert_eq!(count(100.0), 0);
        assert!((8_650..9_350).contains(&count(200.0)));
        assert_eq!(count(300.0), 0);
    }

    #[test]
    fn gaps_are_exponential() {
        let times = arrivals("100:100s", 2);
        let above_the_mean = times.windows(2).filter(|pair| pair[1] - pair[0] > 0.01).count();
        assert!((above_the_mean as f64 / times.len() as f64 - (-1.0_f64).exp()).abs() < 0.02);
    }

    #[test]
    fn a_page_comes_at_once_early_in_each_interval() {
        let times = arrivals("0:5s,8/30s:5m", 1);
        assert_eq!(times.len(), 80);
        for (page, start) in times.chunks(8).zip((5..).step_by(30).map(f64::from)) {
            assert!(page[0] == page[7] && (start..start + 9.0).contains(&page[0]), "{page:?}");
        }
        for text in ["0/1s:5s", "8/0s:5s", "8/1ms:5s", "9000/1h:5s", "8/:5s", "/1s:5s"] {
            assert!(text.parse::<Schedule>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_seed_decides_the_arrivals() {
        assert_eq!(arrivals("30:5s", 1), arrivals("30:5s", 1));
        assert_ne!(arrivals("30:5s", 1), arrivals("30:5s", 2));
    }

    #[test]
    fn refuses_what_is_unbounded_or_malformed() {
        for text in ["", "30", "30:", "30:5", "30:0s", "-1:5s", "NaN:5s", "inf:5s", "1e9:5s", "1:20h,1:20h", "1:1s,"] {
            assert!(text.parse::<Schedule>().is_err(), "{text}");
        }
    }
}
