//! A container's CPU counters: from its cgroup, or else from the engine's statistics.

pub(crate) mod cgroup;
mod stats;

use std::path::PathBuf;
use std::time::Instant;

use trimtab_law::Counters;

use self::cgroup::Cgroup;
use self::stats::Stats;
use crate::engine::Engine;

/// Good for one run of a container: a restart gives it a new cgroup.
pub(crate) enum Sensor {
    Cgroup(Cgroup),
    Stats(Stats),
}

impl Sensor {
    pub async fn open(engine: &Engine, cgroup_root: PathBuf, id: &str) -> Self {
        let wanted = id.to_owned();
        match tokio::task::spawn_blocking(move || Cgroup::find(&cgroup_root, &wanted)).await {
            Ok(Some(cgroup)) => Self::Cgroup(cgroup),
            _ => Self::Stats(Stats::follow(engine.clone(), id.into())),
        }
    }

    /// The latest counters, with their time counted from `origin`.
    pub fn read(&self, origin: Instant) -> Option<Counters> {
        let (at, counters) = match self {
            Self::Cgroup(cgroup) => cgroup.read().map(|counters| (Instant::now(), counters)),
            Self::Stats(stats) => stats.latest(),
        }?;
        Some(Counters { at: at.saturating_duration_since(origin), ..counters })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Cgroup(_) => "cgroup",
            Self::Stats(_) => "stats",
        }
    }
}
