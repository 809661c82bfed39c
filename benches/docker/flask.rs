//! `trim` away from the shop that it was developed on: three Flask services under steps and bursts.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use shop::load::Load;

use crate::harness::{Stack, block_on, flask_example, overlay};
use crate::results::{Results, millis};
use crate::traffic;
use crate::trial::WARM_UP;

/// A request costs the three about 30 ms, so the peak takes 1.2 of two cores.
const BASE: &str = "{shape: constant, rate: 16}";
const LOADS: [(&str, &str); 2] = [
    ("Steps", "{shape: random-steps, low: 7, high: 40, each: 50s}"),
    ("Bursts", "{shape: bursts, low: 13, high: 40, each: 10s, chance: 0.125}"),
];
const SECONDS_EACH: usize = 100;

#[derive(Serialize, Deserialize)]
struct Figures {
    quota: f64,
    usage: f64,
    p95_ms: Option<f64>,
}

pub fn run(results: &Results) {
    let Some(figures) = results.trial("flask-trim", measure) else { return };
    let row = |(name, Figures { quota, usage, p95_ms }): (&str, Figures)| {
        let cores = [quota, usage, quota / usage].map(|figure| format!("{figure:.2}"));
        [name.into()].into_iter().chain(cores).chain([millis(p95_ms)]).collect()
    };
    let names = LOADS.map(|(name, _)| name).into_iter().chain(["Both"]);
    let headings = ["Load", "Quotas, cores", "Used, cores", "Quotas over use", "p95, ms"];
    results.table("flask", &headings, names.zip(figures).map(row));
}

/// Each load, and then the whole.
fn measure() -> [Figures; 3] {
    let stack = Stack::up(&[&flask_example("chain"), &overlay()]);
    let meters = ["api", "orders", "stock"].map(|name| (name.into(), stack.container(name).cgroup())).into();
    let rates = [traffic::rates(&[BASE], WARM_UP, 0), traffic::rates(&LOADS.map(|(_, load)| load), SECONDS_EACH, 1)];
    let schedule = traffic::schedule(&rates.concat()).parse().unwrap();
    let load = Load { port: stack.container("api").published(8080), schedule, seed: 1, meters };
    block_on(load.await_target()).unwrap();
    let record = block_on(load.run(|_, _| Ok(()))).unwrap();
    let at = |loads: usize| Duration::from_secs((WARM_UP + loads * SECONDS_EACH) as u64);
    [(0, 1), (1, 2), (0, 2)].map(|(from, to)| {
        let summary = record.summary(at(from)..at(to), Duration::MAX);
        Figures { quota: summary.total.quota_cpus, usage: summary.total.usage_cpus, p95_ms: summary.p95_ms }
    })
}
