//! Weights are journalled, restored and left to their owner as caps are.

use std::fs;
use std::time::Duration;

use serde_json::json;
use tempfile::TempDir;
use trimtab_backend::fake::{DEFAULT_WEIGHT, WriteOutcome};
use trimtab_core::{Allocation, Setting, Weight};

use crate::harness::{Sidecar, WEB, cap, engine, wait};

fn weight(shares: u32) -> Allocation {
    Allocation { cap: Setting::Original, weight: Setting::Set(Weight(shares)) }
}

fn both(cores: f64, shares: u32) -> Allocation {
    Allocation { cap: cap(cores).cap, ..weight(shares) }
}

async fn start_with(shares: Option<u32>) -> Sidecar {
    let engine = engine();
    engine.edit(WEB, |web| web.weight = shares.map(Weight));
    Sidecar::start_on(engine, TempDir::new().expect("a state folder")).await
}

#[tokio::test(start_paused = true)]
async fn a_weight_that_is_never_asked_for_is_never_sent_or_journalled() {
    for shares in [None, Some(512)] {
        let sidecar = start_with(shares).await;
        sidecar.engine.next_write(WriteOutcome::Hangs);
        sidecar.request(cap(0.5)).await;
        wait(15.0).await;
        let run = sidecar.web().spec.run;
        sidecar.engine.edit(WEB, |web| web.weight = Some(Weight(300)));
        wait(1.0).await;
        assert_eq!((sidecar.web().spec.run, sidecar.engine.cpus(WEB)), (run, Some(0.5)), "no new grace period");
        assert_eq!(sidecar.journal()["version"], 1);
        assert!(sidecar.journal()["containers"][WEB].get("weight").is_none());

        let successor = sidecar.successor(|_| {}).await;
        sidecar.stop().await;
        let writes = [sidecar.engine.writes(WEB), successor.engine.writes(WEB)].concat();
        assert_eq!(writes.iter().map(|write| write.weight).collect::<Vec<_>>(), [None; 4]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_weight_is_journalled_before_it_lands_and_restored_without_touching_the_cap() {
    for (shares, restored) in [(Some(512), Weight(512)), (None, DEFAULT_WEIGHT)] {
        let sidecar = start_with(shares).await;
        sidecar.engine.next_write(WriteOutcome::Takes(Duration::from_secs(2)));
        sidecar.request(weight(4096)).await;
        let (journal, entry) = (
            sidecar.journal(),
            json!({"original": shares, "min_written": 4096, "max_written": 4096, "written": [4096]}),
        );
        assert_eq!((&journal["version"], &journal["containers"][WEB]["weight"]), (&json!(2), &entry));
        assert_eq!(sidecar.applied().allocation, Allocation::default());
        wait(2.0).await;
        assert_eq!((sidecar.engine.weight(WEB), sidecar.applied().allocation), (Some(Weight(4096)), weight(4096)));

        sidecar.request(Allocation::default()).await;
        assert_eq!((sidecar.engine.weight(WEB), sidecar.applied().allocation), (Some(restored), Allocation::default()));
        sidecar.request(weight(2)).await;
        sidecar.stop().await;
        assert_eq!(sidecar.engine.weight(WEB), Some(restored));
        assert_eq!(sidecar.journal(), json!({"version": 1, "containers": {}}));
        assert_eq!(sidecar.engine.writes(WEB).iter().map(|write| write.cap).collect::<Vec<_>>(), [None; 4]);
    }
}

#[tokio::test(start_paused = true)]
async fn no_weight_is_written_that_the_journal_cannot_hold() {
    let sidecar = start_with(None).await;
    fs::create_dir(sidecar.journal_path().with_extension("draft")).unwrap();
    sidecar.request(weight(4096)).await;
    assert_eq!((sidecar.engine.writes(WEB), sidecar.web().fault.is_some()), (vec![], true));
}

#[tokio::test(start_paused = true)]
async fn a_weight_out_of_range_is_clamped_and_written_once() {
    let sidecar = start_with(None).await;
    sidecar.request(weight(0)).await;
    wait(200.0).await;
    assert_eq!((sidecar.engine.weight(WEB), sidecar.engine.writes(WEB).len()), (Some(Weight(2)), 1));
}

#[tokio::test(start_paused = true)]
async fn the_default_weight_is_read_back_and_corrected() {
    let sidecar = start_with(None).await;
    sidecar.engine.set_default_weight(Weight(2598));
    sidecar.request(weight(4096)).await;
    sidecar.stop().await;
    assert_eq!(sidecar.engine.weight(WEB), Some(Weight(2598)));
}

#[tokio::test(start_paused = true)]
async fn a_persons_weight_stands_and_becomes_the_original() {
    let sidecar = start_with(Some(512)).await;
    sidecar.request(both(0.5, 4096)).await;
    sidecar.engine.edit(WEB, |web| web.weight = Some(Weight(300)));
    wait(100.0).await;
    assert_eq!(sidecar.engine.weight(WEB), Some(Weight(300)));
    sidecar.request(both(0.5, 4096)).await;
    assert_eq!(sidecar.engine.weight(WEB), Some(Weight(4096)));
    assert_eq!((sidecar.stop().await, sidecar.engine.weight(WEB)), (Some(1.0), Some(Weight(300))));
}

#[tokio::test(start_paused = true)]
async fn a_weight_that_lands_late_is_not_a_persons() {
    let sidecar = start_with(Some(512)).await;
    sidecar.engine.next_write(WriteOutcome::LandsLate(Duration::from_secs(60)));
    sidecar.request(weight(4096)).await;
    sidecar.request(Allocation::default()).await;
    wait(100.0).await;
    sidecar.stop().await;
    assert_eq!(sidecar.engine.weight(WEB), Some(Weight(512)));
}

#[tokio::test(start_paused = true)]
async fn after_a_kill_only_a_weight_that_trimtab_cannot_have_written_is_the_users() {
    for (shares, restored) in [(Some(512), Weight(512)), (None, DEFAULT_WEIGHT)] {
        let sidecar = start_with(shares).await;
        sidecar.request(weight(8192)).await;
        sidecar.request(weight(4096)).await;
        assert_eq!(sidecar.successor(|_| {}).await.engine.weight(WEB), Some(restored));

        let successor = sidecar.successor(|engine| {
            engine.edit(WEB, |web| web.weight = Some(Weight(300)));
            engine.set_cpus(WEB, 0.3);
        });
        let successor = successor.await;
        assert_eq!((successor.stop().await, successor.engine.weight(WEB)), (Some(0.3), Some(Weight(300))));
    }
}

#[tokio::test(start_paused = true)]
async fn caps_go_on_at_full_speed_where_weights_are_refused() {
    let sidecar = start_with(None).await;
    sidecar.engine.refuse_weights();
    sidecar.request(both(0.5, 4096)).await;
    wait(10.0).await;
    for cores in [0.6, 0.7] {
        sidecar.containers.request(&sidecar.web().spec, both(cores, 4096), "a test");
        wait(0.01).await;
        assert_eq!(sidecar.applied().allocation, cap(cores));
    }
    assert!(sidecar.web().fault.is_none() && sidecar.web().weight_fault.is_some());

    let successor = sidecar.successor(|engine| engine.refuse_weights()).await;
    for sidecar in [sidecar, successor] {
        assert_eq!((sidecar.stop().await, sidecar.engine.weight(WEB)), (Some(1.0), None));
    }
}
