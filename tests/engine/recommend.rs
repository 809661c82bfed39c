//! Watches the shop, takes the recommendation, and sends the load again under it. `scripts/soak recommend` runs it.

use std::time::Duration;

use crate::harness::{Shop, Stack, alone};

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
