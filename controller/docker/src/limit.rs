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
            return Some(Cores(self.nano_cpus as f64 / NANOS_PER_CORE));
        }
        (self.cpu_quota > 0).then(|| Cores(self.cpu_quota as f64 / self.period_micros() as f64))
    }

    /// Changes the field that the engine will take.
    fn with_cores(self, cores: Cores) -> Self {
        let cores = cores.0.max(Cores::STEP.0);
        if self.uses_nano_cpus() {
            return Self { nano_cpus: (cores * NANOS_PER_CORE).round() as i64, ..self };
        }
        Self { cpu_quota: ((cores * self.period_micros() as f64).round() as i64).max(MIN_QUOTA_MICROS), ..self }
    }

    fn with_period_of(self, other: Limit) -> Self {
        Self { cpu_period: other.cpu_period, ..self }
    }

    fn has_form_of(self, other: Limit) -> bool {
        self.uses_nano_cpus() == other.uses_nano_cpus()
    }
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
            (Limit::new(1_500_000_000, 0, 0), json!({"NanoCpus": 250_000_000}), json!({"NanoCpus": 1_500_000_000})),
            (Limit::new(1_000_000_000, -1, 0), json!({"NanoCpus": 250_000_000}), json!({"NanoCpus": 1_000_000_000})),
            (Limit::new(0, 33_333, 0), json!({"CpuQuota": 25_000}), json!({"CpuQuota": 33_333})),
            (Limit::new(0, 40_000, 20_000), json!({"CpuQuota": 5_000}), json!({"CpuQuota": 40_000})),
            (Limit::new(0, 0, 50_000), json!({"CpuQuota": 12_500}), json!({"CpuQuota": -1})),
            (Limit::new(0, -1, 0), json!({"CpuQuota": 25_000}), json!({"CpuQuota": -1})),
        ] {
            assert_eq!((request(original.with_cores(Cores(0.25))), request(original)), (quarter, back));
            assert_eq!(original.with_cores(Cores(0.25)).cores(), Some(Cores(0.25)));
        }
    }

    #[test]
    fn after_a_crash_only_what_trimtab_cannot_have_written_is_the_users() {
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
        assert_eq!(request(Limit::new(0, 5_000, 5_000).with_cores(Cores(0.05))), json!({"CpuQuota": 1_000}));
    }
}
