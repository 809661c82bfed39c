//! The fault behind the "cannot write" alert, which fires only if every scrape for two minutes shows it.

use trimtab_backend::fake::{TIMEOUT, WriteOutcome};

use crate::harness::{Sidecar, WEB, cap, wait};

#[tokio::test(start_paused = true)]
async fn the_fault_is_shown_while_the_first_write_hangs() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.all_writes(WriteOutcome::Hangs);
    sidecar.request(cap(0.5)).await;
    assert_eq!(sidecar.web().fault, None, "a write may take a second");
    wait(TIMEOUT.as_secs_f64() / 2.0).await;
    assert!(sidecar.web().fault.is_some());
}

#[tokio::test(start_paused = true)]
async fn the_fault_stays_through_every_retry_until_a_write_succeeds() {
    let sidecar = Sidecar::start().await;
    sidecar.engine.all_writes(WriteOutcome::Hangs);
    sidecar.request(cap(0.5)).await;
    wait(TIMEOUT.as_secs_f64()).await;
    for second in 0..120 {
        assert!(sidecar.web().fault.is_some(), "no fault {second} s after the first write timed out");
        wait(1.0).await;
    }
    sidecar.engine.all_writes(WriteOutcome::Succeeds);
    wait(15.0).await;
    assert_eq!((sidecar.web().fault, sidecar.engine.cpus(WEB)), (None, Some(0.5)));
}
