//! Checks the simulator's plant: the shop under fixed quotas, real and simulated.

use serde::{Deserialize, Serialize};
use serde_yaml::Value;
use trimtab_core::{Cores, PolicyKind};
use trimtab_sim::{Outcome, Scenario};

use crate::results::{Results, millis};
use crate::trial::Setup;

const RATE: u32 = 40;
const SECONDS: u32 = 45;
/// Each service's quota, as a multiple of what it uses with no throttling.
const HEAD_ROOM: [f64; 6] = [4.0, 2.0, 1.6, 1.4, 1.25, 1.15];
/// The plant's `host_drift` that fits a virtual machine.
const DRIFT: f64 = 0.25;

#[derive(Serialize, Deserialize)]
struct Point {
    quota: f64,
    mean_ms: Option<f64>,
    p95_ms: Option<f64>,
}

pub fn run(results: &Results) {
    let Some(real) = results.trial("sweep", || on_docker(results)) else { return };
    let plants = [real, simulated(0.0), simulated(DRIFT)];
    let row = |(at, head_room): (usize, &f64)| {
        let cell = |points: &Vec<Point>| format!("{} / {}", millis(points[at].mean_ms), millis(points[at].p95_ms));
        [head_room.to_string(), format!("{:.2}", plants[0][at].quota)]
            .into_iter()
            .chain(plants.iter().map(cell))
            .collect()
    };
    let headings = ["Quota over use", "Cores", "Real", "Steady plant", "Drifting plant"];
    results.table("sweep", &headings, HEAD_ROOM.iter().enumerate().map(row));
}

fn quota(usage: f64, head_room: f64) -> f64 {
    Cores(usage * head_room).round_up().0
}

fn on_docker(results: &Results) -> Vec<Point> {
    let shop = Setup::of("fixed").start(results);
    let load = format!("{RATE}:{SECONDS}s");
    shop.drive(&format!("{RATE}:5s"), 0);
    let unthrottled = shop.drive(&load, 1);
    let measure = |head_room: &f64| {
        for (name, cpu) in &unthrottled.containers {
            let (container, cores) = (shop.stack.container(name), quota(cpu.usage_cpus, *head_room));
            if container.inspect()["HostConfig"]["NanoCpus"] == 0 {
                container.docker(&["update", "--cpu-quota", &format!("{:.0}", cores * 1e5)]);
            } else {
                container.docker(&["update", "--cpus", &cores.to_string()]);
            }
        }
        let summary = shop.drive(&load, 1);
        Point { quota: summary.total.quota_cpus, mean_ms: summary.mean_ms, p95_ms: summary.p95_ms }
    };
    HEAD_ROOM.iter().map(measure).collect()
}

fn simulated(drift: f64) -> Vec<Point> {
    let mut scenario: Value = serde_yaml::from_str(include_str!("../../examples/scenarios/shop.yaml")).unwrap();
    scenario["loads"]["traffic"] = serde_yaml::from_str(&format!("{{shape: constant, rate: {RATE}}}")).unwrap();
    scenario["cfs"]["host_cpus"] = 2.into();
    scenario["cfs"]["host_drift"] = drift.into();
    let simulate = |scenario: &Value| -> Outcome {
        serde_yaml::from_value::<Scenario>(scenario.clone()).unwrap().simulate(PolicyKind::Fixed.into(), 1).unwrap()
    };
    let unthrottled = simulate(&scenario);
    let measure = |head_room: &f64| {
        for service in &unthrottled.functions {
            let usage = service.series.iter().map(|second| second.usage).sum::<f64>() / service.series.len() as f64;
            scenario["cfs"]["services"][&service.name]["cpus"] = quota(usage, *head_room).into();
        }
        let outcome = simulate(&scenario);
        let frontend = &outcome.functions[0];
        let p95_ms = frontend.latency.as_ref().map(|latency| latency.overall.as_secs_f64() * 1e3);
        Point { quota: outcome.totals.unwrap().quota_cpus, mean_ms: Some(frontend.figures.response_ms), p95_ms }
    };
    HEAD_ROOM.iter().map(measure).collect()
}
