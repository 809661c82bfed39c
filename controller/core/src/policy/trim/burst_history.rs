//! The largest bursts that a service has had, and the quota that covers them.
//!
//! A quota `q` gives `q · P` seconds of CPU in each period `P`. A burst of `W` seconds of CPU is thus never throttled
//! if `q ≥ W / P`, and ends within `W / q` in any case. If it takes `T` unthrottled, and may take `D` longer:
//!
//! ```text
//! q = usage + margin · (W + slice) / max(P, T + D)
//! ```

use std::collections::BTreeMap;
use std::time::Duration;

use super::burst_detector::min_burst_work;
use super::tuning::TUNING;
use crate::allowance::BurstAllowance;
use crate::learnt::{Burst, OfBursts};

/// Bursts that differ by less than this factor in work, and its square in length, are kept as one.
const CLASS_WIDTH: f64 = 1.2;
/// A class that has faded to fewer bursts than this is forgotten.
const MIN_COUNT: f64 = 0.25;
/// The kernel hands a quota to each CPU in slices of this many seconds, and one CPU's slice is of no use to another.
const SLICE: f64 = 0.005;
const MAX_CLASSES: usize = 200;
/// More would change what is stored, and nothing else.
const MAX_EVIDENCE: u32 = 1000;

#[derive(Default)]
pub struct BurstHistory {
    classes: BTreeMap<(i32, i32), Burst>,
    /// The seconds in which traces brought new requests while it was otherwise quiet.
    evidence: u32,
    evidence_at: Option<u64>,
    /// When a container of the service was last seen, or else when this was inherited.
    seen_at: Option<Duration>,
}

impl BurstHistory {
    pub fn inheriting(learnt: &OfBursts) -> Self {
        let mut history = Self { evidence: learnt.evidence, ..Self::default() };
        let is_sound = |it: &&Burst| [it.work, it.seconds, it.count].iter().all(|it| (0.0..1e9).contains(it));
        learnt.classes.iter().filter(is_sound).for_each(|&burst| history.add(burst));
        history
    }

    pub fn learnt(&self) -> Option<OfBursts> {
        let classes: Vec<Burst> = self.classes.values().copied().collect();
        (self.evidence > 0 || !classes.is_empty()).then_some(OfBursts { evidence: self.evidence, classes })
    }

    /// Whether its service has been gone for so long that it can be dropped.
    pub fn has_expired(&mut self, now: Duration) -> bool {
        now > *self.seen_at.get_or_insert(now) + TUNING.burst_half_life
    }

    /// Bursts fade by the hour, so that an idle stack seldom changes what is stored.
    pub fn advance(&mut self, now: Duration) {
        let hour = |time: Duration| (time.as_secs() / 3600) as f64;
        let hours = hour(now) - hour(self.seen_at.replace(now).unwrap_or(now));
        if hours > 0.0 {
            let kept = 0.5_f64.powf(hours * 3600.0 / TUNING.burst_half_life.as_secs_f64());
            self.classes.values_mut().for_each(|class| class.count *= kept);
            // The evidence was for the largest burst too, which may yet come again.
            if self.classes.last_key_value().is_some_and(|(_, largest)| largest.count < MIN_COUNT) {
                self.evidence = 0;
            }
            self.classes.retain(|_, class| class.count >= MIN_COUNT);
        }
    }

    pub fn add(&mut self, burst: Burst) {
        let key = (burst.work.log(CLASS_WIDTH) as i32, (burst.seconds.max(0.05).log(CLASS_WIDTH) / 2.0) as i32);
        let class = self.classes.entry(key).or_insert(Burst { count: 0.0, ..burst });
        class.count += burst.count;
        let weight = burst.count / class.count.max(MIN_COUNT);
        class.work += weight * (burst.work - class.work);
        class.seconds += weight * (burst.seconds - class.seconds);
        if self.classes.len() > MAX_CLASSES {
            self.classes.pop_first();
        }
    }

    /// Replicas report the same second, which counts once.
    pub fn count_evidence(&mut self, now: Duration) {
        if self.evidence_at.replace(now.as_secs()) != self.evidence_at {
            self.evidence = self.evidence.saturating_add(1).min(MAX_EVIDENCE);
        }
    }

    pub fn is_known(&self) -> bool {
        self.evidence >= TUNING.min_evidence
    }

    /// The burst to provide for on top of this mean `usage`, and the quota that does.
    pub fn cover(&self, usage: f64, period: f64, allowance: BurstAllowance) -> Option<(Burst, f64)> {
        let rate = |burst: &Burst| (burst.work + SLICE) / period.max(burst.seconds + allowance.delay);
        let notable = self.classes.values().filter(|burst| burst.work > min_burst_work(usage, allowance.tail));
        let mut bursts: Vec<(Burst, f64)> = notable.map(|burst| (*burst, rate(burst))).collect();
        bursts.sort_unstable_by(|one, other| other.1.total_cmp(&one.1));

        // The tail of the objective can hold the few highest. Only bursts of their kind count towards that, or else
        // a night of health checks would make every page an outlier.
        let largest = bursts.first()?.0.work;
        let alike: f64 = bursts.iter().filter(|(it, _)| it.work > largest / 3.0).map(|(it, _)| it.count).sum();
        let mut outliers = allowance.tail * alike.min(self.evidence.into());
        let (burst, rate) = bursts.into_iter().find(|(burst, _)| {
            outliers -= burst.count;
            outliers < 0.0
        })?;
        // The fewer bursts have been seen, the larger the next may be.
        let margin = 1.0 + TUNING.early_margin / f64::from(self.evidence.max(TUNING.min_evidence));
        Some((burst, usage + margin * rate))
    }
}
