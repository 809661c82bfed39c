//! What both plants need to face the controller.

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use trimtab_core::{Allocation, Applied, ContainerSpec, Cores, Identity, Moment, Setting};
use trimtab_graph::{Name, WallTime};

pub(crate) type Random = Xoshiro256PlusPlus;

/// The scheduler's period, which is Docker's default.
pub(crate) const PERIOD: Duration = Duration::from_millis(100);

/// A stream of its own for each purpose, so that a policy cannot change the load that it meets.
pub(crate) fn random(seed: u64, purpose: &str) -> Random {
    const FNV_PRIME: u64 = 0x100_0000_01b3;
    let bytes = seed.to_le_bytes().into_iter().chain(purpose.bytes());
    Random::seed_from_u64(bytes.fold(FNV_PRIME, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME)))
}

pub(crate) fn time(seconds: f64) -> Duration {
    // Far beyond any real time, and far below what the sums of a run can hold.
    const MAX_DURATION: f64 = 1e9;
    Duration::from_nanos((seconds.min(MAX_DURATION) * 1e9).round() as u64)
}

pub(crate) fn moment(elapsed: Duration) -> Moment {
    Moment { elapsed, wall: WallTime(elapsed) }
}

pub(crate) fn applied(quota: f64, at: Duration) -> Applied {
    Applied { allocation: Allocation { cap: Setting::Set(Cores(quota)), ..Allocation::default() }, at }
}

/// A container whose id and host name are both `name`.
pub(crate) fn container(service: &Name, name: &Name, limit: Cores, capacity: Cores) -> ContainerSpec {
    ContainerSpec {
        id: name.clone(),
        name: name.clone(),
        identity: Identity { labelled: None, host_name: Some(name.clone()), presumed: service.clone() },
        run: "first".into(),
        objective: None,
        min_cpus: None,
        max_cpus: None,
        limit,
        capacity,
        opening: None,
        weight: None,
        is_weight_new: false,
        period: PERIOD,
        best_effort: false,
    }
}
