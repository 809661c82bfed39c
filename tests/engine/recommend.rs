//! Watches the shop, takes the recommendation, and sends the load again under it. `scripts/soak recommend` runs it.

use std::time::Duration;

use crate::harness::{Shop, Stack, Swarm, alone, eventually};

const OBSERVING: &str = "trimtab: {environment: {TRIMTAB_OBSERVE: 'true', TRIMTAB_GRACE: 5s}}";

#[test]
#[ignore = "takes thirteen minutes; scripts/soak runs it"]
fn the_recommended_limits_hold_the_objective() {
    let _turn = alone();
    let file = {
        let shop = Shop::up(&Stack::file(OBSERVING));
        let recommend = || shop.stack.sidecar().exec(&["/trimtab", "recommend"]);
        shop.drive("20:40s", 1);
        recommend().assert_fails(1, &["too little traffic"]);
        shop.drive("50:70s,20:560s", 1);
        recommend().success()
    };
    println!("{file}");

    let limits: serde_json::Value = serde_yaml::from_str(&file).unwrap();
    let mut extra: serde_json::Value = Stack::file(OBSERVING).parse().unwrap();
    extra["services"].as_object_mut().unwrap().extend(limits["services"].as_object().unwrap().clone());
    let shop = Shop::up(&extra.to_string());
    shop.drive("20:5s", 2);
    let record = shop.record("20:30s,50:60s", 2);
    for from in [0, 30, 60].map(Duration::from_secs) {
        let window = record.summary(from..from + Duration::from_secs(30), Shop::OBJECTIVE);
        let (p95, cpu) = (window.p95_ms.unwrap(), window.total);
        println!("p95 {p95:.0} ms, with {:.2} of {:.2} cores used", cpu.usage_cpus, cpu.quota_cpus);
        assert!(p95 <= 250.0 && cpu.quota_cpus < 3.0);
    }
}

#[test]
#[ignore = "takes thirteen minutes; scripts/soak runs it"]
fn a_stack_takes_the_limits_that_its_coordinator_recommends() {
    let _turn = alone();
    let (swarm, shop) = (Swarm::up(), "examples/shop/stack.yaml");
    let on_manager = serde_json::json!({"deploy": {"placement": {"constraints": ["node.hostname == n1"]}}});
    let home = serde_json::json!({"version": "3.8", "services": {"frontend": on_manager}});
    let home = swarm.file("home.yaml", &home.to_string());
    swarm.deploy("shop", shop, &[&home]);
    swarm.deploy_trimtab();
    let drive = |schedule| swarm.record(("n1", 8080), schedule, Vec::new());
    drive("20:40s");
    swarm.trimtab(&["recommend"]).assert_fails(1, &["too little traffic"]);
    drive("50:70s,20:570s");
    let file = swarm.trimtab(&["recommend"]).success();
    println!("{file}");

    swarm.remove_trimtab();
    swarm.deploy("shop", shop, &[&home, &swarm.file("limits.yaml", &file)]);
    let limits: serde_json::Value = serde_yaml::from_str(&file).unwrap();
    for name in Shop::SERVICES {
        let cpus = &limits["services"][name]["deploy"]["resources"]["limits"]["cpus"];
        let cpus: f64 = cpus.as_str().unwrap().parse().unwrap();
        let stored =
            || {
                let task = swarm.tasks(&format!("shop_{name}")).pop()?;
                Some(swarm.docker(
                    task.node,
                    &["inspect", "--format={{.HostConfig.NanoCpus}} {{.HostConfig.Memory}}", &task.id],
                ))
            };
        let wanted = format!("{:.0} {}", cpus * 1e9, if name == "cart" { 0 } else { 128 << 20 });
        eventually("a task has the new limit, and its own on memory", stored, |it| it.as_deref() == Some(&*wanted));
    }
    drive("20:5s");
    let summary = drive("50:40s").summary(Duration::ZERO..Duration::from_secs(40), Shop::OBJECTIVE);
    println!("p95 {:.0?} ms", summary.p95_ms);
    assert!(summary.p95_ms.is_some_and(|p95| p95 <= 250.0));
}
