//! A write that failed must not hide a person's update, and one that lands late must not pass for one.

use std::time::Duration;

use trimtab_backend::StoredCap;
use trimtab_backend::fake::{Fake, WriteOutcome};
use trimtab_core::{Allocation, Cores};

use crate::harness::{Sidecar, WEB, cap, wait};

/// Longer than an unconfirmed write is remembered.
const LONG: f64 = 600.0;

/// Fails the write that restores one core during a restart. After `pause`, a person sets 0.2 cores, and then one.
async fn assert_users_limit_stands(failure: WriteOutcome, pause: f64) {
    let sidecar = Sidecar::start().await;
    sidecar.request(cap(0.05)).await;
    sidecar.engine.next_write(failure);
    sidecar.engine.start(WEB);
    wait(pause).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(1.0));

    sidecar.user_sets(0.2).await;
    sidecar.user_sets(1.0).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(1.0), "the person's update was overwritten");
    sidecar.request(cap(0.05)).await;
    assert_eq!(sidecar.stop().await, Some(1.0));
}

#[tokio::test(start_paused = true)]
async fn a_refused_write_is_not_remembered() {
    assert_users_limit_stands(WriteOutcome::Refused, 1.0).await;
}

#[tokio::test(start_paused = true)]
async fn a_write_that_was_seen_to_land_is_forgotten() {
    assert_users_limit_stands(WriteOutcome::LandsLate(Duration::ZERO), 1.0).await;
}

#[tokio::test(start_paused = true)]
async fn a_write_that_never_lands_expires() {
    assert_users_limit_stands(WriteOutcome::Hangs, LONG).await;
}

#[tokio::test(start_paused = true)]
async fn each_try_of_one_value_may_land_after_a_later_write() {
    let sidecar = Sidecar::start().await;
    for seconds in [60, 120] {
        sidecar.engine.next_write(WriteOutcome::LandsLate(Duration::from_secs(seconds)));
    }
    sidecar.request(cap(0.2)).await;
    sidecar.request(cap(0.4)).await;
    wait(LONG).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(0.4));
    assert_eq!(sidecar.stop().await, Some(1.0));
}

#[tokio::test(start_paused = true)]
async fn no_write_is_forgotten_while_the_engine_confirms_none() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.next_write(WriteOutcome::LandsLate(Duration::from_secs_f64(LONG)));
    sidecar.engine.all_writes(WriteOutcome::Hangs);
    for hundredths in 10..60 {
        sidecar.containers.request(&sidecar.web().spec, cap(f64::from(hundredths) / 100.0), "a test");
        wait(if hundredths == 10 { 0.05 } else { 15.0 }).await;
    }
    assert_eq!(sidecar.engine.cpus(WEB), Some(0.1));
    sidecar.engine.all_writes(WriteOutcome::Succeeds);
    assert_eq!(sidecar.stop().await, Some(1.0));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_landed_in_time_is_ours_however_late_it_is_seen() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.next_write(WriteOutcome::LandsLate(Duration::from_secs(60)));
    sidecar.request(cap(0.2)).await;
    sidecar.request(cap(0.4)).await;
    sidecar.engine.set_reachable(false);
    wait(LONG).await;
    sidecar.engine.set_reachable(true);
    assert_eq!(sidecar.stop().await, Some(1.0));
}

#[tokio::test(start_paused = true)]
async fn the_journal_keeps_the_original_while_a_write_may_land() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.next_write(WriteOutcome::Hangs);
    sidecar.request(cap(0.2)).await;
    sidecar.request(Allocation::default()).await;
    sidecar.engine.start(WEB);
    wait(15.0).await;
    let lands = |engine: &Fake| engine.edit(WEB, |web| web.cap = web.cap.with_cores(Cores(0.2)));
    assert_eq!(sidecar.successor(lands).await.stop().await, Some(1.0));
    wait(LONG).await;
    assert!(sidecar.journal()["containers"][WEB].is_null());
}
