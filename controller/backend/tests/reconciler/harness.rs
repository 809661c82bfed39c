#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;
use trimtab_backend::fake::Fake;
use trimtab_backend::{Containers, Managed};
use trimtab_core::{Allocation, Applied, Cores, Setting};

pub const WEB: &str = "web";

/// A sidecar that manages one container.
pub struct Sidecar {
    pub engine: Fake,
    pub containers: Containers,
    origin: Instant,
    state_dir: TempDir,
}

/// An engine with one container that has opted in, and has a limit of one core.
pub fn engine() -> Fake {
    let engine = Fake::new("shop".parse().unwrap(), Cores(4.0));
    engine.add(WEB, Some(1.0), &[("trimtab.enable", "true")]);
    engine
}

pub fn cap(cores: f64) -> Allocation {
    Allocation { cap: Setting::Set(Cores(cores)), weight: Setting::Original }
}

pub async fn wait(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

/// The files that a kill would leave now. They are in memory where that can be had, since each write is synced.
pub fn copy_of(state_dir: &TempDir) -> TempDir {
    let copy = TempDir::new_in("/dev/shm").or_else(|_| TempDir::new()).unwrap();
    for name in ["journal-shop.json", "predecessors-shop.json"] {
        fs::copy(state_dir.path().join(name), copy.path().join(name)).ok();
    }
    copy
}

impl Sidecar {
    pub async fn start() -> Self {
        Self::start_on(engine(), TempDir::new().unwrap()).await
    }

    pub async fn start_on(engine: Fake, state_dir: TempDir) -> Self {
        let containers = Containers::manage(engine.clone(), state_dir.path()).unwrap();
        let origin = tokio::time::Instant::now().into_std();
        containers.watch().await.unwrap();
        wait(1.0).await;
        Self { engine, containers, origin, state_dir }
    }

    /// The sidecar that would start if this one were killed now, and `meanwhile` happened to the engine.
    pub async fn successor(&self, meanwhile: impl FnOnce(&Fake)) -> Self {
        let (copy, web) = (engine(), self.engine.workload(WEB).unwrap());
        copy.edit(WEB, |copy| (copy.cap, copy.weight, copy.definition) = (web.cap, web.weight, web.definition));
        meanwhile(&copy);
        Self::start_on(copy, copy_of(&self.state_dir)).await
    }

    pub fn web(&self) -> Managed {
        self.containers.states()[0].managed().unwrap().clone()
    }

    pub fn applied(&self) -> Applied {
        self.web().observation(self.origin).applied
    }

    /// Asks for an allocation, and waits a second.
    pub async fn request(&self, allocation: Allocation) {
        self.containers.request(&self.web().spec, allocation, "a test");
        wait(1.0).await;
    }

    /// Sets a limit as a person would, and waits a second.
    pub async fn user_sets(&self, cpus: f64) {
        self.engine.set_cpus(WEB, cpus);
        wait(1.0).await;
    }

    /// Returns the limit that is left.
    pub async fn stop(&self) -> Option<f64> {
        self.containers.release().await.unwrap();
        self.engine.cpus(WEB)
    }

    pub fn journal_path(&self) -> PathBuf {
        self.state_dir.path().join("journal-shop.json")
    }

    pub fn journal(&self) -> Value {
        serde_json::from_slice(&fs::read(self.journal_path()).unwrap()).unwrap()
    }
}
