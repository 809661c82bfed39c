//! From counters to a limit on the engine, and back to the original, in virtual time.

use std::sync::Arc;

use tokio::time::{Instant, sleep};
use trimtab_backend::Containers;
use trimtab_backend::fake::Fake;
use trimtab_core::Cores;
use trimtab_daemon::SharedState;

use crate::harness::{TICK, moment, sidecar};

#[tokio::test(start_paused = true)]
async fn a_quota_follows_the_load_and_the_original_comes_back() {
    let (engine, folder) = (Fake::new("control-loop".parse().unwrap(), Cores(8.0)), tempfile::tempdir().unwrap());
    engine.add("web", Some(4.0), &[("trimtab.enable", "true")]);
    engine.add("typo", Some(4.0), &[("trimtab.enable", "true"), ("trimtab.sla", "soon")]);
    let containers = Containers::manage(engine.clone(), folder.path()).unwrap();
    containers.watch().await.unwrap();
    let state = Arc::new(SharedState::default());
    let mut control = sidecar(&state, &Arc::default(), Some(containers.clone()));

    let mut quota_after = async |seconds: u32, demand: f64| {
        for _ in 0..10 * seconds {
            sleep(TICK).await;
            let quota = engine.cpus("web").unwrap();
            engine.edit_counters("web", |counters| {
                counters.used += TICK.mul_f64(demand.min(quota));
                counters.periods += 1;
                counters.throttled_periods += u64::from(demand > quota);
                counters.throttled += TICK.mul_f64((1.0 - quota / demand).max(0.0));
            });
            control.tick(moment(Instant::now().into_std() - state.clock.origin));
        }
        engine.cpus("web").unwrap()
    };
    let light = quota_after(180, 0.1).await;
    assert!((0.1..1.5).contains(&light), "{light}");
    let heavy = quota_after(5, 1.5).await;
    assert!((1.5..=4.0).contains(&heavy), "{heavy}");
    let light = quota_after(180, 0.1).await;
    assert!(light < heavy, "{light}");

    let report = state.services.read();
    let shown: Vec<_> = report.containers().map(|(_, each)| (&*each.name, each.original_cpus)).collect();
    assert_eq!(shown, [("web", Some(Cores(4.0)))]);
    assert_eq!(report.unmanaged.iter().map(|it| it.code.as_deref()).collect::<Vec<_>>(), [Some("bad-label")]);
    assert!(report.unmanaged[0].has_bad_label() && engine.writes("typo").is_empty());

    containers.release().await.unwrap();
    assert_eq!(engine.cpus("web"), Some(4.0));
}
