//! Each baseline does what its authors say.

use trimtab_core::PolicyKind::{self, Captain, K8sCpu, K8sCpuFast, Vpa};

use crate::{Run, assert_within, shop};

/// `catalog` uses a steady 0.4 cores for 100 s, and 0.2 after that.
fn run(policy: PolicyKind, baselines: &str) -> Run {
    let changes = format!(
        "
        duration: 10m
        loads: {{traffic: {{shape: constant, rate: 200}}}}
        settings: {{baselines: {baselines}}}
        cfs:
          services: {{frontend: {{cpu: 1us, calls: [{{to: catalog}}]}}, catalog: {{cpu: 2ms, cpus: 4}}}}
          changes: [{{at: 100s, service: catalog, cpu: 1ms}}]"
    );
    Run::of(policy, &shop(&changes), 1)
}

#[test]
fn k8s_cpu_divides_the_peak_of_its_window_by_the_utilization() {
    let slow = run(K8sCpu, "{utilization: 0.5}");
    assert_within(slow.quota("catalog", 300..380), 0.8..0.86);
    assert_within(slow.quota("catalog", 410..600), 0.4..0.44);
    let fast = run(K8sCpuFast, "{utilization: 0.25}");
    assert_within(fast.quota("catalog", 60..110), 1.7..1.95);
    assert_within(fast.quota("catalog", 122..600), 0.85..0.98);
}

#[test]
fn captain_gives_less_for_a_higher_throttle_target() {
    let quota = |target: f64| run(Captain, &format!("{{throttle_target: {target}}}")).quota("catalog", 300..600);
    // With a target of 0 the margin stays at 3 deviations of 0.045, over a peak of about 0.3.
    assert_within(quota(0.0), 0.38..0.5);
    assert_within(quota(0.3), 0.2..0.3);
}

#[test]
fn vpa_adds_its_margin_to_a_percentile_and_is_slow_to_forget() {
    let run = run(Vpa, "{vpa_interval: 1s, vpa_margin: 0.5}");
    assert_within(run.quota("catalog", 60..190), 0.6..0.72);
}
