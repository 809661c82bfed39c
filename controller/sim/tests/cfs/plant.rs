//! The plant against theory and against a real container.

use trimtab_core::PolicyKind::Fixed;
use trimtab_sim::{Contender, Scenario};

use crate::{Run, assert_within, shop};

fn sweep(quota: f64) -> Run {
    let text =
        include_str!("../../../../examples/scenarios/sweep.yaml").replace("cpus: 0.26", &format!("cpus: {quota}"));
    Run::of(Fixed, &serde_yaml::from_str::<Scenario>(&text).unwrap(), 1)
}

#[test]
fn with_no_throttling_it_is_the_queue_of_the_textbook() {
    // Pollaczek and Khinchine: 4 ms, plus 0.2 · 4 / (2 · 0.8).
    assert_within(sweep(1.0).0.overall.response_ms, 4.47..4.53);
}

#[test]
fn the_cliff_is_where_a_real_container_has_it() {
    for (quota, mean, p95) in [(0.5, 5.1, 8.5), (0.4, 5.3, 9.1), (0.3, 6.4, 16.0), (0.26, 12.5, 53.0)] {
        let run = sweep(quota);
        assert_within(run.0.overall.response_ms / mean, 0.8..1.2);
        assert_within(run.0.functions[0].latency.as_ref().unwrap().overall.as_secs_f64() * 1e3 / p95, 0.8..1.2);
    }
    assert_within(sweep(0.21).0.overall.response_ms, 124.0..496.0);
}

#[test]
fn parallel_calls_overlap_and_repeated_ones_add_up() {
    let changes = "
        duration: 1h
        loads: {traffic: {shape: constant, rate: 0.5}}
        cfs: {services: {recommendations: {cpu: 20ms, chores: []}}}";
    let run = Run::of(Fixed, &shop(changes), 1);
    // 3 ms here, 20 for the slower of the two, 2.9 in the cart and three times 0.9.
    assert_within(run.0.functions[0].figures.response_ms, 28.0..29.2);
    let visits = |name| run.mean(name, 0..3600, |point| point.requests);
    assert_within(visits("pricing") / visits("frontend"), 2.99..3.01);
}

#[test]
fn the_clairvoyant_quota_moves_with_the_load() {
    let run =
        Run::of(Contender::Clairvoyant, &shop("loads: {traffic: {shape: steps, rates: [25, 100], each: 100s}}"), 1);
    // 0.0625 + sqrt(0.0625 · 0.0256), and 0.25 + sqrt(0.25 · 0.0256), rounded up.
    assert_within(run.quota("catalog", 99..100), 0.109..0.111);
    assert_within(run.quota("catalog", 100..101), 0.329..0.331);
}
