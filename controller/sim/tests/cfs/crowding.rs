//! A crowded host, against no controller and against hand-set shares.

use std::time::Duration;

use trimtab_core::PolicyKind::{Fixed, Guard, Trim};
use trimtab_sim::Scenario;

use crate::{Run, assert_met, assert_within, changed};

const SHARES: &str = "
    cfs:
      services:
        api: {cpu_shares: 65536}
        orders: {cpu_shares: 65536}
        stock: {cpu_shares: 65536}
        job1: {cpu_shares: 2}
        job2: {cpu_shares: 2}";
/// With this, `fixed` writes nothing at all.
const UNLABELLED_JOBS: &str = "cfs: {services: {job1: {managed: false}, job2: {managed: false}}}";
const NO_WEIGHTS: &str = "{duration: 12m, warm_up: 2m, cfs: {writes: {weights: false}}}";
const NO_JOBS: &str = "cfs: {services: {job1: {spin: {from: 1h}}, job2: {spin: {from: 1h}}}}";

fn crowd(changes: &[&str]) -> Scenario {
    changed(include_str!("../../../../examples/scenarios/crowd.yaml"), changes)
}

/// Runs both policies where no controller misses.
fn both(changes: &[&str], check: impl Fn(&Run, u64)) {
    for seed in 1..=2 {
        assert_eq!(Run::of(Fixed, &crowd(&[changes, &[UNLABELLED_JOBS]].concat()), seed).totals().met_percent, 0.0);
        for policy in [Guard, Trim] {
            let run = Run::of(policy, &crowd(changes), seed);
            println!("{policy}, seed {seed}: {:.3?}", run.totals());
            assert_met(&run);
            check(&run, seed);
        }
    }
}

#[test]
fn batch_work_gets_as_much_as_under_hand_set_shares() {
    for sensor in ["{}", "cfs: {pressure: false}"] {
        both(&[sensor], |run, seed| {
            let by_hand = Run::of(Fixed, &crowd(&[SHARES, UNLABELLED_JOBS]), seed);
            assert_within(run.usage("job", 60..300) / by_hand.usage("job", 60..300), 0.95..1.05);
        });
    }
}

#[test]
fn neighbours_that_never_opted_in_are_outranked() {
    both(&[UNLABELLED_JOBS], |run, _| {
        assert_within(run.usage("job", 60..300), 0.9..2.0);
    });
}

#[test]
fn a_service_that_runs_away_costs_no_other_objective() {
    let spin = "cfs: {services: {render: {threads: 8, spin: {threads: 2, from: 1m}}, api: {sla: 70ms}}}";
    both(&[NO_JOBS, spin], |_, _| ());
}

#[test]
fn an_overloaded_loose_path_does_not_take_the_tight_one_with_it() {
    let scenario = crowd(&[NO_JOBS, "cfs: {services: {reports: {scale: 4, threads: 4}, render: {threads: 4}}}"]);
    let limit = Duration::from_millis(100);
    let holds = |policy, name: &str, limit| Run::of(policy, &scenario, 1).latency(name).meets(limit);
    assert!(!holds(Fixed, "api", limit) && !holds(Guard, "reports", Duration::from_secs(5)));
    assert!(holds(Guard, "api", limit) && holds(Trim, "api", limit));
}

#[test]
fn a_store_that_never_opted_in_is_not_outranked_by_a_loose_path() {
    let store = "
        cfs:
          services:
            api: {cpu: 1ms, sla: 300ms}
            orders: {cpu: 1ms}
            stock: {cpu: 16ms, managed: false}
            reports: {scale: 2.6}";
    for seed in 1..=2 {
        let p95 = |policy| Run::of(policy, &crowd(&[NO_JOBS, store, "warm_up: 2m"]), seed).latency("api").overall;
        assert_within(p95(Guard).div_duration_f64(p95(Fixed)), 0.0..1.1);
    }
}

#[test]
fn caps_alone_hold_the_objective_where_weights_are_refused() {
    both(&[NO_WEIGHTS], |run, _| assert_within(run.usage("job", 120..720), 0.1..1.2));
}

#[test]
fn caps_alone_still_help_where_there_is_no_pressure_to_read() {
    let p95 =
        |policy, jobs| Run::of(policy, &crowd(&[NO_WEIGHTS, "cfs: {pressure: false}", jobs]), 1).latency("api").overall;
    assert_within(p95(Guard, "{}").div_duration_f64(p95(Fixed, UNLABELLED_JOBS)), 0.0..0.7);
}

#[test]
fn guard_adds_no_latency_on_an_uncrowded_host() {
    let scenario = crowd(&[NO_JOBS, "cfs: {host_cpus: 8}"]);
    let [off, guard] = [Fixed, Guard].map(|policy| Run::of(policy, &scenario, 1));
    assert_eq!(guard.0.overall.response_ms, off.0.overall.response_ms);
}
