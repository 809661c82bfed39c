//! Cases in which a controller is apt to oscillate, wind up or starve a service.

use trimtab_core::PolicyKind;

use crate::{ALL, Run, assert_met, assert_within, shop, trim};

/// The sum of quotas late in the run, as a multiple of what it was before anything happened at 120 s.
fn growth(run: &Run, name: &str) -> f64 {
    run.quota(name, 240..300) / run.quota(name, 60..120)
}

/// A call that runs beside the slow one may rightly get less.
fn assert_holds(run: &Run) {
    assert_within(growth(run, "frontend"), 0.8..1.2);
    assert_within(growth(run, ALL), 0.7..1.2);
}

#[test]
fn one_request_a_second() {
    trim("{duration: 20m, loads: {traffic: {shape: constant, rate: 1}}}", |run| {
        assert_met(run);
        assert_within(run.totals().quota_cpus, 0.25..0.5);
    });
}

#[test]
fn one_costly_request_a_second() {
    trim(
        "{duration: 20m, loads: {traffic: {shape: constant, rate: 1}}, cfs: {services: {catalog: {cpu: 60ms}}}}",
        |run| {
            assert_within(run.totals().latency_percent.unwrap(), 0.0..100.0);
        },
    );
}

#[test]
fn idle_and_then_a_burst() {
    trim("loads: {traffic: {shape: steps, rates: [25, 0, 75], each: 100s}}", |run| {
        // Steady traffic has not shown what a burst takes, so the ceilings come back.
        assert_within(run.quota(ALL, 170..200), 5.999..6.001);
        assert_within(run.response_ms(200..300), 0.0..100.0);
        assert_within(run.quota(ALL, 240..300) / run.usage(ALL, 240..300), 1.1..2.0);
    });
}

#[test]
fn one_trace_in_a_hundred() {
    for weighted in [false, true] {
        trim(&format!("{{duration: 10m, cfs: {{traces: {{sampling: 0.01, weighted: {weighted}}}}}}}"), |run| {
            assert_met(run);
            // So few traces make steady traffic look sparse, and Python's batches of spans are then covered as bursts.
            // The ceilings stay until eight traces have come.
            assert_within(run.quota(ALL, 120..600) / run.usage(ALL, 120..600), 1.2..2.6);
        });
    }
}

#[test]
fn traces_that_stop() {
    trim(
        "{loads: {traffic: {shape: steps, rates: [25, 25, 25, 25, 75], each: 60s}}, cfs: {traces: {until: 120s}}}",
        |run| {
            assert_within(run.quota(ALL, 200..240) / run.quota(ALL, 60..120), 1.0..3.0);
            assert_within(run.response_ms(243..300), 0.0..50.0);
        },
    );
}

#[test]
fn time_that_cpu_cannot_buy() {
    trim("cfs: {changes: [{at: 120s, service: catalog, sleep: 400ms}]}", assert_holds);
}

#[test]
fn a_service_that_becomes_three_times_as_costly() {
    trim("{duration: 10m, cfs: {changes: [{at: 120s, service: cart, cpu: 8.7ms}]}}", |run| {
        assert_within(growth(run, "cart"), 2.0..3.5);
        assert_within(growth(run, "frontend"), 0.8..1.25);
        assert_met(run);
    });
}

#[test]
fn a_slow_external() {
    for multiplier in [1.0, 0.2] {
        let changes = format!(
            "cfs:
               services: {{catalog: {{calls: [{{to: database, external: 2ms, multiplier: {multiplier}}}]}}}}
               changes: [{{at: 120s, service: catalog, external: 500ms}}]"
        );
        trim(&changes, assert_holds);
    }
}

#[test]
fn background_work_with_no_spans() {
    trim("{duration: 10m, cfs: {services: {cart: {chores: [{cpu: 30ms, every: 100ms}]}}}}", |run| {
        assert_met(run);
        assert_within(run.usage("cart", 60..600), 0.36..0.39);
        assert_within(run.quota("cart", 60..600), 0.39..0.6);
    });
}

#[test]
fn health_checks_that_run_in_the_container() {
    for every in ["8s", "30s"] {
        let checked = format!("{{services: {{frontend: {{chores: [{{cpu: 40ms, every: {every}}}]}}}}}}");
        trim(
            &format!(
                "{{duration: 10m, loads: {{traffic: {{shape: steps, rates: [25, 0], each: 5m}}}}, cfs: {checked}}}"
            ),
            |run| {
                assert_within(run.quota(ALL, 60..300) / run.usage(ALL, 60..300), 1.2..2.3);
                // Health checks are no evidence of what requests take.
                assert_within(run.quota("frontend", 400..600), 0.999..1.001);
            },
        );
    }
}

#[test]
fn a_start_up_that_outlasts_the_grace() {
    trim("cfs: {services: {catalog: {chores: [{cpu: 50s}]}}}", |run| {
        assert_within(run.usage("catalog", 0..50), 0.98..1.01);
        assert_within(run.quota("catalog", 80..140), 0.05..0.2);
    });
}

#[test]
fn uneven_replicas() {
    trim("{duration: 10m, cfs: {services: {catalog: {cpu: 8ms, replicas: [9, 1]}}}}", |run| {
        assert_met(run);
        // Two quotas that fit the busier replica would come to more than this.
        assert_within(run.quota("catalog", 60..600) / run.usage("catalog", 60..600), 1.2..2.4);
    });
}

#[test]
fn an_objective_that_cannot_be_met() {
    trim("{duration: 20m, cfs: {services: {frontend: {sla: 5ms}}}}", |run| {
        assert_within(run.quota(ALL, 1080..1200) / run.quota(ALL, 120..240), 0.8..1.2);
        assert_within(run.totals().quota_cpus / run.totals().usage_cpus, 1.2..5.0);
        assert_within(run.response_ms(60..1200), 0.0..25.0);
    });
}

#[test]
fn more_demand_than_the_host_has() {
    trim(
        "{duration: 6m, loads: {traffic: {shape: steps, rates: [25, 25, 140, 25, 25, 25], each: 60s}}, cfs: {host_cpus: 2}}",
        |run| {
            assert_within(run.usage(ALL, 125..180), 1.9..2.001);
            assert_within(run.response_ms(200..360), 0.0..100.0);
            assert_within(run.quota(ALL, 300..360) / run.quota(ALL, 60..120), 0.8..1.4);
        },
    );
}

#[test]
fn more_demand_than_a_ceiling_allows() {
    trim(
        "{duration: 6m, loads: {traffic: {shape: steps, rates: [25, 25, 75, 25, 25, 25], each: 60s}}, cfs: {services: {catalog: {cpus: 0.17}}}}",
        |run| {
            assert_within(run.quota("catalog", 125..180), 0.169..0.171);
            assert_within(run.quota(ALL, 300..360) / run.quota(ALL, 60..120), 0.8..1.3);
        },
    );
}

#[test]
fn only_the_stats_stream() {
    trim("{duration: 10m, loads: {traffic: {shape: steps, rates: [25, 75], each: 5m}}, cfs: {sensor: 1s}}", |run| {
        assert_within(run.totals().latency_percent.unwrap(), 0.0..100.0);
        assert_within(run.response_ms(306..330), 0.0..100.0);
        assert_within(run.totals().quota_cpus / run.totals().usage_cpus, 1.2..2.3);
    });
}

#[test]
fn a_host_whose_speed_wanders() {
    let steps = "{shape: random-steps, low: 12.5, high: 75, each: 50s}";
    let scenario =
        shop(&format!("{{duration: 30m, loads: {{traffic: {steps}}}, cfs: {{host_cpus: 2, host_drift: 0.25}}}}"));
    let runs = [1, 2, 3].map(|seed| Run::of(PolicyKind::Trim, &scenario, seed));
    runs.iter().for_each(assert_met);
    assert_within(runs.iter().map(|run| run.totals().missed_windows_percent).sum::<f64>() / 3.0, 0.0..5.0);
}
