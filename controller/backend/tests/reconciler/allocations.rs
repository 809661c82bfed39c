//! What is written, and what the core is told of it.

use std::time::Duration;

use trimtab_backend::fake::WriteOutcome;
use trimtab_backend::{ContainerState, Containers};
use trimtab_core::{Allocation, Applied};

use crate::harness::{Sidecar, WEB, cap, engine, wait};

#[tokio::test(start_paused = true)]
async fn an_allocation_counts_as_applied_from_when_its_write_is_confirmed() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.next_write(WriteOutcome::Takes(Duration::from_secs(2)));
    sidecar.request(cap(0.5)).await;
    assert_eq!(sidecar.applied(), Applied { allocation: Allocation::default(), at: Duration::ZERO });
    wait(100.0).await;
    assert_eq!(sidecar.applied(), Applied { allocation: cap(0.5), at: Duration::from_secs(3) });

    sidecar.request(Allocation::default()).await;
    assert_eq!(sidecar.applied(), Applied { allocation: Allocation::default(), at: Duration::from_secs(102) });
    assert_eq!((sidecar.engine.cpus(WEB), sidecar.engine.writes(WEB).len()), (Some(1.0), 2));
}

#[tokio::test(start_paused = true)]
async fn a_refused_allocation_is_not_applied() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.all_writes(WriteOutcome::Refused);
    sidecar.request(cap(0.5)).await;
    assert_eq!(sidecar.applied().allocation, Allocation::default());
}

#[tokio::test(start_paused = true)]
async fn the_next_sidecar_restores_what_a_killed_one_left() {
    let sidecar = Sidecar::start().await;
    sidecar.request(cap(0.5)).await;
    assert_eq!(sidecar.successor(|_| {}).await.engine.cpus(WEB), Some(1.0));
    assert_eq!(sidecar.successor(|engine| engine.set_cpus(WEB, 2.0)).await.stop().await, Some(2.0));
}

#[tokio::test(start_paused = true)]
async fn a_new_period_does_not_make_our_quota_the_original() {
    let sidecar = Sidecar::start().await;
    sidecar.request(cap(0.1)).await;
    sidecar.engine.edit(WEB, |web| web.cap.period_micros /= 2);
    wait(1.0).await;
    assert_eq!(sidecar.stop().await, Some(2.0));
}

#[tokio::test(start_paused = true)]
async fn an_observer_writes_nothing_and_gives_each_unmanaged_container_a_code() {
    let engine = engine();
    engine.add("x1", None, &[("trimtab.enable", "maybe")]);
    engine.add("x2", None, &[("trimtab.sla", "1s")]);
    engine.add("x3", None, &[("trimtab.enable", "true")]);
    engine.edit("x3", |workload| workload.has_gpu = true);
    let containers = Containers::observe(engine.clone());
    containers.watch().await.unwrap();
    wait(1.0).await;

    let states = containers.states();
    let codes: Vec<_> = states.iter().filter_map(ContainerState::unmanaged).map(|it| it.reason.code()).collect();
    assert_eq!(codes, ["bad-label", "not-enabled", "gpu"]);
    assert!(containers.request(&states[0].managed().unwrap().spec, cap(0.5), "a test"));
    wait(100.0).await;
    assert_eq!(engine.writes(WEB), []);
}
