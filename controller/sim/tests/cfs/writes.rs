//! Engines whose writes are slow, or refused.

use trimtab_core::PolicyKind;

use crate::{ALL, Run, SERVICES, assert_within, shop};

/// The load triples at 120 s, under ceilings so high that only the law can hold a quota down.
fn tripled(writes: &str, seed: u64) -> Run {
    let services = SERVICES.map(|name| format!("{name}: {{cpus: 32}}")).join(", ");
    let load = "{shape: steps, rates: [25, 25, 75, 75, 75], each: 60s}";
    let changes = format!("{{loads: {{traffic: {load}}}, cfs: {{writes: {writes}, services: {{{services}}}}}}}");
    Run::of(PolicyKind::Trim, &shop(&changes), seed)
}

/// A probe that lands multiplies a quota by 2.5, and a queue of some seconds can take two of them to drain. A plan that
/// compounded would reach the ceiling, which is over a hundred times the demand.
fn assert_no_runaway(run: &Run) {
    for function in &run.0.functions {
        assert_within(function.peak_planned / run.usage(&function.name, 240..300), 1.0..20.0);
    }
    assert_within(run.quota(ALL, 180..300) / run.usage(ALL, 180..300), 1.1..2.5);
    assert_within(run.response_ms(150..300), 0.0..125.0);
}

#[test]
fn writes_that_take_two_seconds_cause_no_runaway() {
    (1..=3).for_each(|seed| assert_no_runaway(&tripled("{delay: 2s}", seed)));
}

#[test]
fn writes_that_are_mostly_refused_cause_no_runaway() {
    (1..=3).for_each(|seed| assert_no_runaway(&tripled("{delay: 200ms, refused: 0.8}", seed)));
}

#[test]
fn a_refused_write_changes_nothing() {
    assert_within(tripled("{refused: 1}", 1).quota(ALL, 0..300), 159.999..160.001);
}
