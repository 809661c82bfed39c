//! An objective that holds with no limits holds under `trim`.

use trimtab_core::PolicyKind::{Fixed, Trim};
use trimtab_sim::Scenario;
use trimtab_sim::promise::Trial;

use crate::{ALL, Run, assert_met, assert_within, changed};

fn quiet(changes: &str) -> Scenario {
    changed(include_str!("../../../../examples/scenarios/quiet.yaml"), &[changes])
}

#[test]
fn random_stacks_hold_their_objectives() {
    for seed in 1..=12 {
        let trial = Trial::run(seed).unwrap();
        assert!(trial.holds(), "seed {seed}: {:?} in {}", trial.trimmed.tightest_limit(), trial.scenario);
    }
}

#[test]
fn a_quiet_stack_holds_on_under_three_fifths_of_its_limits() {
    for seed in 1..=3 {
        let run = Run::of(Trim, &quiet("{}"), seed);
        assert_met(&run);
        assert_within(run.totals().quota_cpus, 0.5..1.8);
    }
}

#[test]
fn a_page_is_covered_after_hours_of_health_checks() {
    let changes = "
        duration: 9h
        loads: {traffic: {shape: steps, rates: [0.27, 0, 0, 0, 0, 0, 0, 0, 0.27], each: 1h}}
        cfs: {services: {api: {chores: [{cpu: 30ms, every: 10s}]}}}";
    let run = Run::of(Trim, &quiet(changes), 1);
    assert_within(run.quota("api", 28_000..28_800) / run.quota("api", 3300..3600), 0.9..1.2);
    assert_within(run.quota(ALL, 28_000..28_800), 0.5..2.0);
    assert_within(run.0.functions[0].series[28_800..].iter().find_map(|it| it.response_ms).unwrap(), 0.0..250.0);
}

#[test]
fn thirty_two_threads_finish_a_page_about_as_soon_as_with_no_limit() {
    let changes = "
        cfs:
          host_cpus: 32
          services:
            web: {threads: 32, cpus: 32, sla: 120ms, page: {from: 10, to: 32}}
            api: {threads: 32, cpus: 32}
            store: {threads: 32, cpus: 32, traced: false}";
    let [unlimited, trimmed] = [Fixed, Trim].map(|policy| Run::of(policy, &quiet(changes), 1));
    assert_met(&trimmed);
    assert_within(trimmed.0.overall.response_ms / unlimited.0.overall.response_ms, 0.99..1.1);
    assert_within(trimmed.quota(ALL, 1800..3600), 5.0..32.0);
}

#[test]
fn a_container_that_no_objective_reaches_stays_as_fast_as_it_was() {
    let scenario = quiet("cfs: {services: {web: {sla: null, cpus: 2}, api: {cpus: 2}, store: {cpus: 2}}}");
    let [unlimited, trimmed] = [Fixed, Trim].map(|policy| Run::of(policy, &scenario, 1));
    assert_within(trimmed.0.overall.response_ms / unlimited.0.overall.response_ms, 0.99..1.05);
    assert_within(trimmed.quota(ALL, 1800..3600), 1.0..5.5);
}

/// The entry point takes one request at a time, so those that wait for it are in no span.
#[test]
fn the_latency_shown_is_within_a_quarter_of_the_clients() {
    for cpus in [1.0, 0.3, 0.25, 0.23, 0.22] {
        let changes = format!("cfs: {{services: {{api: {{cpus: {cpus}}}}}}}");
        let run = Run::of(Trim, &changed(include_str!("../../../../examples/scenarios/sweep.yaml"), &[&changes]), 1);
        let latency = run.0.functions[0].latency.as_ref().unwrap();
        let mean =
            |times: &[std::time::Duration]| times.iter().map(|it| it.as_secs_f64()).sum::<f64>() / times.len() as f64;
        println!("{cpus} cores: {:.3} shown for {:.3}", mean(&latency.shown), mean(&latency.windows));
        assert_within(mean(&latency.shown) / mean(&latency.windows), 0.75..1.25);
    }
}
