//! What one change of a quota costs, through the engine and through the cgroup files.

use std::time::{Duration, Instant};

use tempfile::TempDir;
use trimtab_backend::{Containers, Managed};
use trimtab_core::{Allocation, Cores, Setting};
use trimtab_docker::{DockerBackend, Engine};

use crate::harness::{Stack, block_on};
use crate::results::Results;

const WRITES: usize = 300;

pub fn run(results: &Results) {
    let row = |access: &str| {
        let [delay, cpu]: [f64; 2] =
            results.trial(&format!("writes-{access}"), || block_on(measure(access == "rw")))?;
        Some(vec![format!("`{access}`"), format!("{delay:.1}"), format!("{cpu:.1}")])
    };
    let headings = ["`--cgroup-access`", "Median delay, ms", "The host's CPU time, ms"];
    results.table("writes", &headings, ["ro", "rw"].into_iter().filter_map(row));
}

/// In milliseconds. The delay is from the request until the write is confirmed, with the inspection before it.
async fn measure(writes_cgroups: bool) -> [f64; 2] {
    let services = "web: {cpus: 1, labels: [trimtab.enable=true], environment: {SHOP_BACKGROUND_CPUS: 0}}";
    let (stack, state_dir) = (Stack::up(&[&Stack::file(services)]), TempDir::new().unwrap());
    let (engine, project) = (Engine::connect().await.unwrap(), stack.project.parse().unwrap());
    let backend = DockerBackend::new(engine, project, "/sys/fs/cgroup".into(), None);
    let backend = if writes_cgroups { backend.writing_cgroups() } else { backend };
    let (containers, origin) = (Containers::manage(backend, state_dir.path()).unwrap(), Instant::now());
    containers.watch().await.unwrap();
    let spec = until_applied(&containers, 1.0).await.spec;

    let host_used = || containers.observe_host(&containers.states(), origin).counters.unwrap().used;
    let (before, mut delays) = (host_used(), Vec::new());
    for cores in [0.3, 0.4].into_iter().cycle().take(WRITES) {
        let asked = origin.elapsed();
        containers.request(
            &spec,
            Allocation { cap: Setting::Set(Cores(cores)), ..Allocation::default() },
            "a benchmark",
        );
        delays.push(until_applied(&containers, cores).await.observation(origin).applied.at - asked);
    }
    let cpu = (host_used() - before) / WRITES as u32;
    containers.release().await.unwrap();
    delays.sort();
    [delays[WRITES / 2], cpu].map(|time| time.as_secs_f64() * 1e3)
}

async fn until_applied(containers: &Containers, cores: f64) -> Managed {
    loop {
        // Long enough for the engine to finish with the last write, and for its event to be handled.
        tokio::time::sleep(Duration::from_millis(50)).await;
        let managed = containers.states().first().and_then(|state| state.managed().cloned());
        if let Some(managed) = managed.filter(|it| it.applied == Some(Cores(cores))) {
            return managed;
        }
    }
}
