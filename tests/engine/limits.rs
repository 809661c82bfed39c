//! The bounds that quotas stay within.

use std::time::Duration;

use crate::harness::{Stack, TRIMMED, Updates, beside_others, eventually, keep_busy};

#[test]
fn the_ceiling_is_the_users_limit_unless_a_label_moves_it() {
    let _turn = beside_others();
    let stack = Stack::with_sidecar(
        "
        trimtab: {}
        own-limit:
          {cpu_quota: 20000, cpu_period: 50000, labels: [trimtab.enable=true], ports: ['127.0.0.1::8080']}
        raised:
          {cpus: 0.4, labels: [trimtab.enable=true, trimtab.max-cpus=0.5], ports: ['127.0.0.1::8080']}
        lowered:
          {cpus: 1, labels: [trimtab.enable=true, trimtab.max-cpus=0.4], ports: ['127.0.0.1::8080']}
        ",
    );
    let containers = ["own-limit", "raised", "lowered"].map(|name| stack.container(name));
    let ceilings = [0.4, 0.5, 0.4];
    containers.iter().for_each(|container| container.await_trimmed());

    keep_busy(&containers.each_ref(), || {
        for (container, ceiling) in containers.iter().zip(ceilings) {
            container.await_quota("a starved container reaches its ceiling", |quota| quota >= ceiling);
        }
        let cgroups = containers.each_ref().map(|container| container.cgroup());
        for _ in 0..50 {
            for (cgroup, ceiling) in cgroups.iter().zip(ceilings) {
                let quota = cgroup.quota().unwrap();
                assert!(quota.is_some_and(|quota| quota <= ceiling), "{quota:?} is above the ceiling of {ceiling}");
            }
            std::thread::sleep(Duration::from_millis(100));
        }
    });

    stack.sidecar().docker(&["stop"]);
    assert_eq!(containers.map(|container| container.quota()), [Some(0.4), Some(0.4), Some(1.0)]);
}

#[test]
fn an_idle_container_keeps_its_ceiling() {
    let _turn = beside_others();
    let mut updates = Updates::watch();
    let stack = Stack::with_sidecar(
        "
        trimtab: {}
        idle: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.sla=1s], environment: {SHOP_BACKGROUND_CPUS: 0}}
        used: {cpus: 0.5, labels: [trimtab.enable=true]}
        ",
    );
    let reason = || stack.managed("idle").first().map(|entry| entry["reason"].clone()).unwrap_or_default();
    eventually("its grace is over", reason, |reason| reason == "too-little-evidence");
    stack.container("used").await_trimmed();
    std::thread::sleep(Duration::from_secs(10));

    let idle = stack.container("idle");
    // The one write is of its weight.
    assert_eq!((updates.count(&idle), idle.quota(), reason()), (1, Some(0.5), "too-little-evidence".into()));
}

#[test]
fn observing_writes_nothing() {
    let _turn = beside_others();
    let mut updates = Updates::watch();
    let stack = Stack::with_sidecar(
        "
        trimtab: {command: [run, --observe]}
        limited: {cpus: 0.5, labels: [trimtab.enable=true, trimtab.max-cpus=0.4]}
        unlimited: {labels: [trimtab.enable=true]}
        ",
    );
    assert_eq!(stack.get("/api/v1/services")["observe"], true);
    for service in ["limited", "unlimited"] {
        let advice = || stack.managed(service).first().and_then(|entry| entry["quota_cpus"].as_f64());
        eventually("the sidecar would have written", advice, |quota| quota.is_some_and(|quota| quota < TRIMMED));
    }
    stack.sidecar().docker(&["stop"]);

    let (limited, unlimited) = (stack.container("limited"), stack.container("unlimited"));
    assert_eq!((limited.quota(), unlimited.quota()), (Some(0.5), None));
    // One write of our own shows that a write would have been seen, and that none is still on its way.
    limited.docker(&["update", "--cpus", "0.6"]);
    eventually("the engine reports the test's own write", || updates.count(&limited), |&count| count > 0);
    assert_eq!((updates.count(&limited), updates.count(&unlimited)), (1, 0));
}
