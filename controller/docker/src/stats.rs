//! Counters from the engine's stream of statistics, for when the cgroups are not mounted. They come once a second.

use std::pin::pin;
use std::time::{Duration, Instant};

use bollard::models::ContainerCpuStats;
use futures_util::StreamExt;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use trimtab_backend::CounterSource;
use trimtab_core::Counters;

use crate::engine::Engine;

const READ_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);

pub(crate) struct Stats {
    latest: watch::Receiver<Option<(Instant, Counters)>>,
    follower: AbortHandle,
}

impl Stats {
    pub fn follow(engine: Engine, id: String) -> Self {
        let (readings, latest) = watch::channel(None);
        let follower = tokio::spawn(async move {
            loop {
                let mut stream = pin!(engine.statistics(&id));
                while let Ok(Some(Some(stats))) = tokio::time::timeout(READ_TIMEOUT, stream.next()).await {
                    readings.send_replace(counters(stats).map(|counters| (Instant::now(), counters)));
                }
                tokio::time::sleep(RETRY).await;
            }
        });
        Self { latest, follower: follower.abort_handle() }
    }
}

impl CounterSource for Stats {
    fn read(&self, origin: Instant) -> Option<Counters> {
        let (at, counters) = (*self.latest.borrow())?;
        Some(Counters { at: at.saturating_duration_since(origin), ..counters })
    }

    fn name(&self) -> &'static str {
        "stats"
    }
}

impl Drop for Stats {
    fn drop(&mut self) {
        self.follower.abort();
    }
}

/// The engine sends zeros when it could not read the counters itself.
fn counters(stats: ContainerCpuStats) -> Option<Counters> {
    let throttling = stats.throttling_data?;
    Some(Counters {
        pressure: None,
        used: Duration::from_nanos(stats.cpu_usage?.total_usage.filter(|&used| used > 0)?),
        periods: throttling.periods?,
        throttled_periods: throttling.throttled_periods?,
        throttled: Duration::from_nanos(throttling.throttled_time?),
        ..Counters::default()
    })
}
