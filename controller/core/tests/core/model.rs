//! Each feature of the paper's model, on graphs small enough to work out on paper.

use std::time::Duration;

use trimtab_core::PolicyKind::{self, Neptune, NeptunePlus, Trim};
use trimtab_core::budget::{Budget, Budgets, Dag, Model};
use trimtab_core::declared;

use crate::settings;

fn model(yaml: &str) -> Model {
    declared::model_alone(&settings(yaml)).unwrap()
}

fn budgets(policy: PolicyKind, yaml: &str) -> Budgets {
    model(yaml).budgets(policy, &settings(yaml))
}

/// In milliseconds, in the order of the operations' names.
fn times(policy: PolicyKind, yaml: &str, time: fn(&Budget) -> Duration) -> Vec<f64> {
    budgets(policy, yaml).operations.values().map(|each| (time(each).as_secs_f64() * 1e6).round() / 1e3).collect()
}

fn local(policy: PolicyKind, yaml: &str) -> Vec<f64> {
    times(policy, yaml, |budget| budget.local_set_point)
}

const WORKED_EXAMPLE: &str = "services:
    f1: {sla: 'mean:90ms', nominal_local: 7ms, calls: [{to: f2}, {to: f3}]}
    f2: {nominal_local: 1ms, calls: [{to: f4}, {to: f5}]}
    f3: {nominal_local: 2ms}
    f4: {nominal_local: 2ms}
    f5: {nominal_local: 3ms}";

#[test]
fn the_worked_example() {
    for policy in [NeptunePlus, Trim] {
        assert_eq!(local(policy, WORKED_EXAMPLE), [21.0, 3.0, 6.0, 6.0, 9.0]);
        assert_eq!(times(policy, WORKED_EXAMPLE, |budget| budget.set_point), [45.0, 18.0, 6.0, 6.0, 9.0]);
    }
    assert_eq!(local(NeptunePlus, &format!("alpha: 1\n{WORKED_EXAMPLE}")), [42.0, 6.0, 12.0, 12.0, 18.0]);
}

#[test]
fn times_and_requests_follow_groups_multipliers_and_repeated_edges() {
    let model = model(
        "services:
        a:
          sla: 1s
          nominal_local: 1ms
          calls: [{to: b, multiplier: 2}, {to: c, group: 1}, {to: b, group: 1}, {to: d, async: true}]
        b: {nominal_local: 1ms, calls: [{to: d, multiplier: 0.5}]}
        c: {nominal_local: 1ms}
        d: {nominal_local: 1ms}",
    );
    // b takes 2 + 0.5 · 8, and a takes 1 + 2 · 6 + max(4, 6).
    assert_eq!(Dag::synchronous(&model.graph).response_times(&[1.0, 2.0, 4.0, 8.0]), [19.0, 6.0, 4.0, 8.0]);
    // b gets 4 + 3 · 10, and d gets 10 + 0.5 · 34.
    assert_eq!(Dag::whole(&model.graph).request_rates(&[10.0, 4.0, 0.0, 0.0]), [10.0, 34.0, 10.0, 27.0]);
}

#[test]
fn the_paper_divides_by_the_multiplier_and_trim_does_not() {
    let yaml = "services:
        a: {sla: 'mean:100ms', nominal_local: 2ms, calls: [{to: b, multiplier: 2}]}
        b: {nominal_local: 4ms}";
    assert_eq!(local(NeptunePlus, yaml), [10.0, 10.0]);
    assert_eq!(local(Trim, yaml), [10.0, 20.0]);
}

#[test]
fn a_parallel_sibling_is_raised_and_passes_it_on() {
    let yaml = "services:
        a: {sla: 'mean:100ms', nominal_local: 2ms, calls: [{to: b, group: 1}, {to: c, group: 1}]}
        b: {nominal_local: 8ms}
        c: {nominal_local: 1ms, calls: [{to: d}]}
        d: {nominal_local: 3ms}";
    for policy in [NeptunePlus, Trim] {
        assert_eq!(local(policy, yaml), [10.0, 40.0, 10.0, 30.0]);
        assert_eq!(local(policy, &format!("raise_parallel: false\n{yaml}")), [10.0, 40.0, 5.0, 15.0]);
        assert_eq!(local(policy, &yaml.replace("c: {", "c: {sla: 'mean:48ms', ")), [10.0, 40.0, 6.0, 18.0]);
    }
}

#[test]
fn the_tighter_of_two_edges_to_one_callee_holds() {
    let yaml = "services:
        a: {sla: 'mean:120ms', nominal_local: 2ms, calls: [{to: b}, {to: b, group: 1}, {to: c, group: 1}]}
        b: {nominal_local: 2ms}
        c: {nominal_local: 8ms}";
    for policy in [NeptunePlus, Trim] {
        assert_eq!(local(policy, yaml), [10.0, 10.0, 40.0]);
    }
}

#[test]
fn an_entry_point_that_is_also_a_callee() {
    let with = |sla: &str| WORKED_EXAMPLE.replace("f5: {", &format!("f5: {{sla: 'mean:{sla}', "));
    for policy in [NeptunePlus, Trim] {
        assert_eq!(local(policy, &with("10ms"))[4], 5.0);
        assert_eq!(local(policy, &with("100ms"))[4], 9.0);
        assert_eq!(local(policy, &format!("root_objectives_only: true\n{}", with("10ms")))[4], 9.0);
    }
    assert_eq!(times(Neptune, &with("100ms"), |budget| budget.set_point), [45.0, 18.0, 6.0, 6.0, 50.0]);
}

#[test]
fn operations_have_budgets_of_their_own() {
    let yaml = "services:
        a:
          sla: 'mean:40ms'
          operations:
            read: {nominal_local: 1ms, calls: [{to: b, operation: get}]}
            write: {sla: 'mean:200ms', nominal_local: 2ms, calls: [{to: b, operation: put}]}
        b:
          operations: {get: {nominal_local: 3ms}, put: {nominal_local: 8ms}}";
    assert_eq!(local(NeptunePlus, yaml), [5.0, 20.0, 15.0, 80.0]);
}

#[test]
fn trim_takes_externals_off_first_and_gives_an_asynchronous_callee_nothing() {
    let yaml = "services:
        a: {sla: 'mean:100ms', nominal_local: 2ms, calls: [{to: db, external: 60ms}, {to: b}, {to: c, async: true}]}
        b: {nominal_local: 3ms}
        c: {nominal_local: 50ms}";
    assert_eq!(local(Trim, yaml), [8.0, 12.0]);
    assert!(budgets(Trim, yaml).warnings.is_empty());
    assert!(budgets(Trim, &yaml.replace("60ms", "100ms")).warnings[0].message.contains("externals alone"));
}

#[test]
fn a_percentile_sees_an_occasional_call_in_full() {
    let yaml = "services:
        a: {sla: 'mean:120ms', nominal_local: 2ms, calls: [{to: b, multiplier: 0.1}]}
        b: {nominal_local: 10ms}";
    assert_eq!(local(Trim, yaml), [40.0, 200.0]);
    assert_eq!(local(Trim, &yaml.replace("mean", "p95")), [10.0, 50.0]);
}

#[test]
fn an_objective_below_the_nominal_time_is_flagged() {
    for policy in [Neptune, NeptunePlus, Trim] {
        assert!(budgets(policy, &WORKED_EXAMPLE.replace("90ms", "15ms")).warnings.is_empty());
        assert_eq!(budgets(policy, &WORKED_EXAMPLE.replace("90ms", "14ms")).warnings[0].code, "unreachable-objective");
    }
}
