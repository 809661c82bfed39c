//! A container starts under its own limit, or is known not to have.

use std::time::Duration;

use trimtab_backend::fake::{FakeCap, WriteOutcome};
use trimtab_backend::{Runtime, StopConfig};
use trimtab_core::Cores;

use crate::harness::{Sidecar, WEB, cap, wait};

const SIGHUP: u8 = 1;
const SIGQUIT: u8 = 3;
const SIGTERM: u8 = 15;

/// Its container has two cores, and is trimmed to half of one.
async fn trimming() -> Sidecar {
    let sidecar = Sidecar::start().await;
    sidecar.user_sets(2.0).await;
    sidecar.request(cap(0.5)).await;
    sidecar
}

#[tokio::test(start_paused = true)]
async fn a_stop_signal_puts_the_original_back_for_the_next_run() {
    let sidecar = trimming().await;
    sidecar.engine.signal(WEB, SIGTERM);
    wait(0.001).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(2.0));
    sidecar.request(cap(0.4)).await;
    sidecar.engine.stop(WEB);
    sidecar.engine.start(WEB);
    wait(1.0).await;
    assert_eq!((sidecar.engine.writes(WEB).len(), sidecar.web().startup.started_under), (2, None));

    sidecar.request(cap(0.3)).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(0.3));
}

#[tokio::test(start_paused = true)]
async fn only_a_signal_that_stops_the_container_counts() {
    let sidecar = trimming().await;
    sidecar.engine.edit(WEB, |web| web.stop.signal = Some(SIGQUIT));
    for (signal, expected) in [(SIGHUP, 0.5), (SIGQUIT, 2.0)] {
        wait(1.0).await;
        sidecar.engine.signal(WEB, signal);
        wait(1.0).await;
        assert_eq!(sidecar.engine.cpus(WEB), Some(expected));
    }
}

#[tokio::test(start_paused = true)]
async fn control_resumes_once_a_container_has_outlived_its_stop_timeout() {
    let sidecar = trimming().await;
    sidecar.engine.edit(WEB, |web| web.stop = StopConfig { signal: None, timeout: Duration::from_secs(70) });
    wait(1.0).await;
    sidecar.engine.signal(WEB, SIGTERM);
    wait(89.0).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(2.0));
    wait(2.0).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(0.5));
}

#[tokio::test(start_paused = true)]
async fn an_exit_waits_for_no_inspection_and_no_back_off() {
    let sidecar = trimming().await;
    sidecar.engine.delay_inspections(Duration::from_secs(1));
    sidecar.engine.next_write(WriteOutcome::Refused);
    sidecar.engine.stop(WEB);
    wait(0.001).await;
    assert_eq!(sidecar.engine.cpus(WEB), Some(2.0));
}

#[tokio::test(start_paused = true)]
async fn an_exit_does_not_wait_for_the_signals_write_and_its_undoing_is_not_a_persons() {
    let sidecar = trimming().await;
    sidecar.engine.next_write(WriteOutcome::Undone(Duration::from_millis(100)));
    sidecar.engine.signal(WEB, SIGTERM);
    wait(0.05).await;
    sidecar.engine.stop(WEB);
    wait(0.001).await;
    assert_eq!(sidecar.engine.writes(WEB).len(), 3);
    wait(1.0).await;
    assert_eq!(sidecar.stop().await, Some(2.0));
}

#[tokio::test(start_paused = true)]
async fn a_persons_update_just_before_a_stop_is_kept() {
    let sidecar = trimming().await;
    sidecar.engine.set_cpus(WEB, 3.0);
    sidecar.engine.signal(WEB, SIGTERM);
    wait(1.0).await;
    assert_eq!(sidecar.stop().await, Some(3.0));
}

#[tokio::test(start_paused = true)]
async fn a_start_that_outruns_the_write_is_noticed_until_the_next() {
    let sidecar = trimming().await;
    sidecar.engine.next_write(WriteOutcome::Takes(Duration::from_millis(500)));
    for expected in [Some(Cores(0.5)), None] {
        sidecar.engine.stop(WEB);
        wait(0.1).await;
        sidecar.engine.start(WEB);
        wait(1.0).await;
        assert_eq!(sidecar.web().startup.started_under, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_start_while_no_sidecar_ran_is_noticed() {
    let sidecar = trimming().await;
    assert_eq!(sidecar.successor(|_| {}).await.web().startup.started_under, None);
    assert_eq!(sidecar.successor(|engine| engine.start(WEB)).await.web().startup.started_under, Some(Cores(0.5)));
}

#[tokio::test(start_paused = true)]
async fn a_start_that_counts_as_many_processors_is_not_reported() {
    let sidecar = trimming().await;
    sidecar.request(cap(1.2)).await;
    assert_eq!(sidecar.successor(|engine| engine.start(WEB)).await.web().startup.started_under, None);
}

#[tokio::test(start_paused = true)]
async fn a_jvm_keeps_two_processors_only_where_a_restart_could_cost_it_its_collector() {
    let sidecar = Sidecar::start().await;
    for (flag, can_restart, limit, label, expected) in [
        ("-jar", true, 4.0, ("trimtab.sla", "1s"), Some(1.01)),
        ("-jar", false, 4.0, ("trimtab.sla", "1s"), None),
        ("-jar", true, 1.0, ("trimtab.sla", "1s"), None),
        ("-XX:ActiveProcessorCount=4", true, 4.0, ("trimtab.sla", "1s"), None),
        ("-jar", true, 4.0, ("trimtab.min-cpus", "0.2"), Some(0.2)),
        ("-jar", true, 4.0, ("trimtab.max-cpus", "0.8"), None),
        ("-jar", true, 4.0, ("trimtab.best-effort", "true"), None),
    ] {
        sidecar.engine.edit(WEB, |web| {
            web.runtime = Runtime::recognise(&["java".into(), flag.into()], &[], None);
            (web.can_restart, web.cap) = (can_restart, FakeCap::new(Some(limit)));
            web.labels = [("trimtab.enable", "true"), label].map(|(key, value)| (key.into(), value.into())).into();
        });
        wait(1.0).await;
        assert_eq!(sidecar.web().spec.min_cpus, expected.map(Cores), "{flag} {can_restart} {limit} {label:?}");
    }
}
