//! The example shop under the sidecar, and load for it.

use std::fs;
use std::sync::mpsc::{self, TryRecvError};
use std::time::{Duration, Instant};

use hyper::Method;
use shop::cgroup::Cgroup;
use shop::load::{Load, Record, Schedule, Summary};

use super::{Container, ROOT, Stack, TIMEOUT, block_on, eventually, overlay, request};

/// Work that ends sooner is learnt as a burst, which the quota then goes on covering.
const LONGER_THAN_A_BURST: Duration = Duration::from_secs(6);

pub struct Shop {
    pub stack: Stack,
    frontend: u16,
    pricing: u16,
    meters: Vec<(String, Cgroup)>,
}

impl Shop {
    pub const SERVICES: [&str; 5] = ["cart", "catalog", "frontend", "pricing", "recommendations"];
    pub const OBJECTIVE: Duration = Duration::from_millis(250);

    /// Starts the shop and the overlay as they are committed, with one more Compose file over them.
    pub fn up(extra: &str) -> Self {
        Self::under(&overlay(), extra)
    }

    pub fn under(overlay: &str, extra: &str) -> Self {
        let shop = fs::read_to_string(format!("{ROOT}/examples/shop/compose.yaml")).unwrap();
        let stack = Stack::up(&[&shop, overlay, extra]);
        stack.await_sidecar();
        // Python starts last. Probing it through the frontend would put failed calls into the graph.
        let python = stack.container("recommendations");
        eventually("the Python service listens", || python.logs(), |logs| logs.contains("Listening"));
        Self {
            frontend: stack.container("frontend").published(8080),
            pricing: stack.container("pricing").published(8080),
            meters: Self::SERVICES.map(|name| (name.into(), stack.container(name).cgroup())).into(),
            stack,
        }
    }

    /// Sends load, and returns every latency and the kernel's readings.
    pub fn record(&self, schedule: &str, seed: u64) -> Record {
        let load = Load { port: self.frontend, schedule: schedule.parse().unwrap(), seed, meters: self.meters.clone() };
        block_on(load.run(|_, _| Ok(()))).unwrap()
    }

    /// Sends load, and returns the figures for all of it.
    pub fn drive(&self, schedule: &str, seed: u64) -> Summary {
        let length = schedule.parse::<Schedule>().unwrap().length();
        self.record(schedule, seed).summary(Duration::ZERO..length, Self::OBJECTIVE)
    }

    /// Sets what each call to `pricing` costs on top of its usual work.
    pub fn slow_pricing(&self, sleep_ms: u16, burn_ms: u16) {
        request(Method::PUT, self.pricing, &format!("/slow?sleep_ms={sleep_ms}&burn_ms={burn_ms}")).unwrap();
    }
}

/// Keeps leaves with a published port wanting a whole core each, while `check` runs and for some seconds more.
pub fn keep_busy<T>(leaves: &[&Container], check: impl FnOnce() -> T) -> T {
    std::thread::scope(|scope| {
        // Dropped when `check` returns or panics, which ends the threads.
        let mut running = Vec::new();
        for leaf in leaves {
            let port = leaf.published(8080);
            eventually("a leaf answers", || request(Method::PUT, port, "/slow?burn_ms=100"), Result::is_ok).unwrap();
            let (sender, receiver) = mpsc::channel::<()>();
            running.push(sender);
            let deadline = Instant::now() + 3 * TIMEOUT;
            scope.spawn(move || {
                while receiver.try_recv() == Err(TryRecvError::Empty) && Instant::now() < deadline {
                    request(Method::GET, port, "/price").unwrap();
                }
            });
        }
        let checked = check();
        std::thread::sleep(LONGER_THAN_A_BURST);
        checked
    })
}
