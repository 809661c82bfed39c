//! A thousand kills, among restarts, copies, failed writes and a person's updates, lose no original.

#![allow(clippy::unwrap_used, reason = "test helpers")]

use std::time::Duration;

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;
use trimtab_backend::fake::{DEFAULT_WEIGHT, Fake, FakeCap, WriteOutcome};
use trimtab_backend::{ContainerState, Containers, Workload};
use trimtab_core::{Allocation, Cores, Setting, Weight};

use crate::harness::{copy_of, wait};

const KILLS: u32 = 1000;
/// A write that is still under way has landed or failed by then. The engine takes a container's updates in turn, so
/// the next sidecar's come after it.
const LONGEST_WRITE: f64 = 0.5;

/// A service, and what its user last asked for.
struct Service {
    id: String,
    cap: FakeCap,
    weight: Option<Weight>,
}

struct Sidecar {
    containers: Containers,
    connection: Fake,
}

struct World {
    engine: Fake,
    services: Vec<Service>,
    state_dir: TempDir,
    sidecar: Option<Sidecar>,
    random: Xoshiro256PlusPlus,
    created: u32,
}

impl World {
    fn new(seed: u64) -> Self {
        let engine = Fake::new("shop".parse().unwrap(), Cores(4.0));
        let service = |(name, cpus, shares): (&str, Option<f64>, Option<u32>)| {
            engine.add(name, cpus, &[("trimtab.enable", "true")]);
            engine.edit(name, |it| (it.weight, it.definition) = (shares.map(Weight), Some(name.into())));
            Service { id: name.into(), cap: FakeCap::new(cpus), weight: shares.map(Weight) }
        };
        let services = [("web", Some(1.0), None), ("db", None, Some(512)), ("job", None, None)].map(service).into();
        let (state_dir, random) = (copy_of(&TempDir::new().unwrap()), Xoshiro256PlusPlus::seed_from_u64(seed));
        Self { engine, services, state_dir, sidecar: None, random, created: 0 }
    }

    async fn start(&mut self) {
        let connection = self.engine.connection();
        let containers = Containers::manage(connection.clone(), self.state_dir.path()).unwrap();
        containers.watch().await.unwrap();
        self.sidecar = Some(Sidecar { containers, connection });
    }

    /// Its tasks wind down, but reach neither the engine nor the state folder that the next one gets.
    async fn kill(&mut self) {
        let Sidecar { containers, connection } = self.sidecar.take().unwrap();
        connection.close();
        let copy = copy_of(&self.state_dir);
        let left = std::mem::replace(&mut self.state_dir, copy);
        tokio::spawn(async move { (containers.release().await, left) });
        wait(LONGEST_WRITE).await;
    }

    async fn pause(&mut self) {
        wait(*[0.0, 0.001, 0.02, 0.2, 2.0].choose(&mut self.random).unwrap() * self.random.random::<f64>()).await;
    }

    async fn act(&mut self) {
        let at = self.random.random_range(0..self.services.len());
        match self.random.random_range(0..10) {
            0..5 => self.request(),
            5 => self.spoil_a_write(),
            6 => self.restart(at).await,
            7 => self.recreate(at).await,
            8 => self.update_by_hand(at).await,
            _ => self.engine.delay_inspections(Duration::from_millis(self.random.random_range(0..30))),
        }
        self.pause().await;
    }

    fn request(&mut self) {
        let Some(Sidecar { containers, .. }) = &self.sidecar else { return };
        for managed in containers.states().iter().filter_map(ContainerState::managed) {
            let cap = Setting::Set(Cores(f64::from(self.random.random_range(1..=30)) / 20.0));
            let weight = Setting::Set(Weight(*[2, 4096, 65_536].choose(&mut self.random).unwrap()));
            let cap = if self.random.random_bool(0.8) { cap } else { Setting::Original };
            let weight = if self.random.random_bool(0.8) { weight } else { Setting::Original };
            containers.request(&managed.spec, Allocation { cap, weight }, "a test");
        }
    }

    fn spoil_a_write(&mut self) {
        let delay = Duration::from_secs_f64(self.random.random_range(0.0..LONGEST_WRITE));
        let outcomes =
            [WriteOutcome::Takes(delay), WriteOutcome::Refused, WriteOutcome::Hangs, WriteOutcome::LandsLate(delay)];
        self.engine.next_write(*outcomes.choose(&mut self.random).unwrap());
    }

    async fn stop(&mut self, at: usize) {
        self.engine.signal(&self.services[at].id, 15);
        self.pause().await;
        self.engine.stop(&self.services[at].id);
        self.pause().await;
    }

    async fn restart(&mut self, at: usize) {
        self.stop(at).await;
        self.engine.start(&self.services[at].id);
    }

    /// As an updater does, from what it inspected; or as Compose does, from the user's file.
    async fn recreate(&mut self, at: usize) {
        let mut new = self.engine.workload(&self.services[at].id).unwrap();
        if self.random.random_bool(0.3) {
            (new.cap, new.weight) = (self.services[at].cap, self.services[at].weight);
        }
        self.stop(at).await;
        self.engine.remove(&self.services[at].id);
        self.pause().await;
        self.created += 1;
        self.services[at].id = format!("{}-{}", new.name, self.created);
        self.engine.create(Workload { id: self.services[at].id.as_str().into(), ..new });
    }

    /// The limit may be the very one in force. An update that crosses a write of trimtab's is lost, since the engine
    /// has no compare-and-set. So this waits until no write is under way, or may still land.
    async fn update_by_hand(&mut self, at: usize) {
        wait(450.0).await;
        let service = &mut self.services[at];
        if self.random.random_bool(0.7) {
            let any = f64::from(self.random.random_range(1..=30)) / 20.0;
            service.cap = FakeCap::new(self.engine.cpus(&service.id).filter(|_| self.random.random()).or(Some(any)));
            self.engine.edit(&service.id, |it| it.cap = service.cap);
        } else {
            service.weight = Some(Weight(self.random.random_range(50..1000) * 10));
            self.engine.edit(&service.id, |it| it.weight = service.weight);
        }
    }

    fn changed(&self) -> Vec<String> {
        let describe = |service: &Service| {
            let Workload { cap, weight, .. } = self.engine.workload(&service.id).unwrap();
            let [now, own] =
                [(cap, weight), (service.cap, service.weight)].map(|it| (it.0, it.1.unwrap_or(DEFAULT_WEIGHT)));
            (now != own).then(|| format!("{} has {now:?} in place of {own:?}", service.id))
        };
        self.services.iter().filter_map(describe).collect()
    }
}

#[tokio::test(start_paused = true)]
async fn a_thousand_kills() {
    let seed = std::env::var("SOAK_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut world, mut left_changed) = (World::new(seed), 0);
    for kill in 1..=KILLS {
        world.start().await;
        for _ in 0..world.random.random_range(0..12) {
            world.act().await;
        }
        if world.random.random_bool(0.2) {
            let stopping = world.sidecar.as_ref().unwrap().containers.clone();
            tokio::spawn(async move { stopping.release().await });
            world.pause().await;
        }
        world.kill().await;
        left_changed += u32::from(!world.changed().is_empty());
        for _ in 0..world.random.random_range(0..3) {
            world.act().await;
        }
        // After the others, the next victim has to carry the originals on.
        if kill == KILLS || world.random.random_bool(0.3) {
            world.engine.mend_writes();
            world.start().await;
            wait(1.0).await;
            world.sidecar.as_ref().unwrap().containers.release().await.unwrap();
            world.kill().await;
            assert_eq!(world.changed(), Vec::<String>::new(), "after kill {kill}");
        }
    }
    println!(
        "{left_changed} of {KILLS} kills left a setting changed, and {} containers were recreated.",
        world.created
    );
    assert!(left_changed > KILLS / 2);
}
