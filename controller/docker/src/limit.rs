//! A container's CPU limit, in the three fields that the engine stores it in.

use std::fmt;
use std::time::Duration;

use bollard::models::ContainerUpdateBody;
use serde::{Deserialize, Serialize};
use trimtab_backend::StoredCap;
use trimtab_core::Cores;

const DEFAULT_PERIOD_MICROS: i64 = 100_000;
/// The kernel refuses less.
const MIN_QUOTA_MICROS: i64 = 1_000;
const NANOS_PER_CORE: f64 = 1e9;
/// A marked quota is one more than a multiple of this, in microseconds.
const QUOTA_STEP: i64 = 10;
/// A marked `cpus:` is the mark above a multiple of the step, in billionths of a core. The mark is too small to reach
/// the kernel, and too large to come from Compose's rounding to 32 bits, which turns 0.1 into 100000001.
const NANO_STEP: i64 = 10_000;
const NANO_MARK: i64 = 5_001;

/// A field that is not set is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Limit {
    nano_cpus: i64,
    cpu_quota: i64,
    cpu_period: i64,
}

impl Limit {
    pub(crate) fn new(nano_cpus: i64, cpu_quota: i64, cpu_period: i64) -> Self {
        Self { nano_cpus: nano_cpus.max(0), cpu_quota: cpu_quota.max(0), cpu_period: cpu_period.max(0) }
    }

    /// The engine refuses a quota beside `cpus:`, and the reverse.
    fn uses_nano_cpus(self) -> bool {
        self.nano_cpus > 0 && self.cpu_quota <= 0
    }

    fn period_micros(self) -> i64 {
        if self.cpu_period > 0 { self.cpu_period } else { DEFAULT_PERIOD_MICROS }
    }

    /// The quota and the period in microseconds, for the kernel's files. The quota keeps the mark.
    pub(crate) fn in_kernel(self) -> (Option<i64>, i64) {
        let period = self.period_micros();
        let quota = match self.cores() {
            Some(cores) if self.is_marked() => Self::new(0, 0, period).with_cores(cores).cpu_quota,
            _ if self.uses_nano_cpus() => (self.nano_cpus as f64 * period as f64 / NANOS_PER_CORE) as i64,
            _ => self.cpu_quota,
        };
        (Some(quota).filter(|&quota| quota > 0), period)
    }

    /// What the kernel holds, in the form of the engine's limit if that can express it.
    pub(crate) fn with_kernels(self, quota: Option<i64>, period: i64) -> Self {
        let kernels = Self::new(0, quota.unwrap_or(0), period);
        let ours = kernels.cores().map(|cores| self.with_cores(cores));
        [Some(self), ours].into_iter().flatten().find(|it| it.in_kernel() == (quota, period)).unwrap_or(kernels)
    }

    /// The request that stores this limit. It never holds the period: in a request, 0 means "unchanged".
    pub(crate) fn request(self) -> ContainerUpdateBody {
        const LIFTED: i64 = -1;
        if self.uses_nano_cpus() {
            return ContainerUpdateBody { nano_cpus: Some(self.nano_cpus), ..Default::default() };
        }
        let quota = if self.cpu_quota > 0 { self.cpu_quota } else { LIFTED };
        ContainerUpdateBody { cpu_quota: Some(quota), ..Default::default() }
    }
}

impl StoredCap for Limit {
    fn has_quota_fields(self) -> bool {
        self.cpu_quota > 0 || self.cpu_period > 0
    }

    fn period(self) -> Duration {
        Duration::from_micros(self.period_micros().unsigned_abs())
    }

    fn cores(self) -> Option<Cores> {
        if self.uses_nano_cpus() {
            let next_step = self.nano_cpus.saturating_add(NANO_STEP - NANO_MARK);
            let nanos = match self.is_marked() {
                true if is_whole_cores(next_step) => next_step,
                true => self.nano_cpus - NANO_MARK,
                false => self.nano_cpus,
            };
            return Some(Cores(nanos as f64 / NANOS_PER_CORE));
        }
        let quota = self.cpu_quota - i64::from(self.is_marked());
        (self.cpu_quota > 0).then(|| Cores(quota as f64 / self.period_micros() as f64))
    }

    /// Changes the field that the engine will take.
    fn with_cores(self, cores: Cores) -> Self {
        let cores = cores.0.max(Cores::STEP.0);
        let round = |value: f64, step: i64| ((value / step as f64).round() as i64).saturating_mul(step);
        if self.uses_nano_cpus() {
            let nanos = round(cores * NANOS_PER_CORE, NANO_STEP);
            // The engine refuses more than the host's cores, however little more.
            let nanos = if is_whole_cores(nanos) { nanos - NANO_STEP } else { nanos };
            return Self { nano_cpus: nanos.saturating_add(NANO_MARK), ..self };
        }
        let quota = round(cores * self.period_micros() as f64, QUOTA_STEP).max(MIN_QUOTA_MICROS);
        Self { cpu_quota: quota.saturating_add(1), ..self }
    }

    fn is_marked(self) -> bool {
        if self.uses_nano_cpus() { self.nano_cpus % NANO_STEP == NANO_MARK } else { self.cpu_quota % QUOTA_STEP == 1 }
    }

    fn with_period_of(self, other: Limit) -> Self {
        Self { cpu_period: other.cpu_period, ..self }
    }

    fn has_form_of(self, other: Limit) -> bool {
        self.uses_nano_cpus() == other.uses_nano_cpus()
    }
}

fn is_whole_cores(nanos: i64) -> bool {
    nanos % NANOS_PER_CORE as i64 == 0
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cores() {
            Some(cores) => write!(f, "{cores} cores"),
            None => f.write_str("no limit"),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn request(limit: Limit) -> serde_json::Value {
        serde_json::to_value(limit.request()).unwrap()
    }

    #[test]
    fn each_kind_of_limit_is_written_in_its_own_field() {
        for (original, quarter, back) in [
            (Limit::new(1_500_000_000, 0, 0), json!({"NanoCpus": 250_005_001}), json!({"NanoCpus": 1_500_000_000})),
            (Limit::new(1_000_000_000, -1, 0), json!({"NanoCpus": 250_005_001}), json!({"NanoCpus": 1_000_000_000})),
            (Limit::new(0, 33_333, 0), json!({"CpuQuota": 25_001}), json!({"CpuQuota": 33_333})),
            (Limit::new(0, 40_000, 20_000), json!({"CpuQuota": 5_001}), json!({"CpuQuota": 40_000})),
            (Limit::new(0, 0, 50_000), json!({"CpuQuota": 12_501}), json!({"CpuQuota": -1})),
            (Limit::new(0, -1, 0), json!({"CpuQuota": 25_001}), json!({"CpuQuota": -1})),
        ] {
            assert_eq!((request(original.with_cores(Cores(0.25))), request(original)), (quarter, back));
            assert_eq!(original.with_cores(Cores(0.25)).cores(), Some(Cores(0.25)));
        }
    }

    #[test]
    fn every_cap_of_ours_is_marked_and_reads_back_as_it_was_meant() {
        for hundredths in 1..=800 {
            let cores = Cores(hundredths as f64 / 100.0);
            for typed in [Limit::new(hundredths * 10_000_000, 0, 0), Limit::new(0, hundredths * 1000, 0)] {
                let ours = typed.with_cores(cores);
                assert_eq!((typed.is_marked(), ours.is_marked(), ours.cores()), (false, true, Some(cores)));
                assert!(ours.nano_cpus <= 8_000_000_000, "a host of eight cores would refuse {ours:?}");
                for limit in [typed, ours] {
                    let (quota, period) = limit.in_kernel();
                    assert_eq!(typed.with_kernels(quota, period), limit);
                }
            }
        }
    }

    #[test]
    fn no_limit_of_a_compose_file_is_marked_however_it_is_rounded() {
        for thousandths in 1..=64_000 {
            let cores = f64::from(thousandths) / 1e3;
            for nanos in [cores * 1e9, f64::from(cores as f32) * 1e9, f64::from(cores as f32 * 1e9)] {
                assert!(!Limit::new(nanos as i64, 0, 0).is_marked(), "{cores} as {nanos}");
            }
        }
    }

    #[test]
    fn a_limit_that_only_the_kernel_has_is_taken_as_it_is() {
        assert_eq!(Limit::new(500_000_000, 0, 0).with_kernels(None, 100_000).cores(), None);
        assert_eq!(Limit::default().with_kernels(Some(30_000), 50_000), Limit::new(0, 30_000, 50_000));
    }

    #[test]
    fn after_a_crash_of_a_release_with_no_marks_only_what_trimtab_cannot_have_written_is_the_users() {
        let cpus = |cores: f64| Limit::new((cores * 1e9) as i64, 0, 0);
        let quota = |micros| Limit::new(0, micros, 0);
        for (original, max, stored, expected) in [
            (cpus(0.5), 0.5, cpus(0.1), cpus(0.5)),
            (cpus(0.5), 0.5, cpus(0.5), cpus(0.5)),
            (cpus(0.5), 0.9, cpus(0.8), cpus(0.5)),
            (cpus(0.5), 0.5, cpus(0.8), cpus(0.8)),
            (quota(0), 2.0, quota(5_000), quota(0)),
            (quota(0), 2.0, cpus(0.5), cpus(0.5)),
            (quota(50_000), 0.5, quota(-1), quota(0)),
            (quota(50_000), 0.5, Limit::new(0, 20_000, 10_000), Limit::new(0, 50_000, 10_000)),
        ] {
            assert_eq!(stored.original_after_crash(original, Cores(max)), expected, "{original} left as {stored}");
        }
    }

    #[test]
    fn a_short_period_gets_the_least_quota_that_the_kernel_takes() {
        assert_eq!(request(Limit::new(0, 5_000, 5_000).with_cores(Cores(0.05))), json!({"CpuQuota": 1_001}));
    }
}
