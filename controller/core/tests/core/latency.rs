//! The figures that the controller shows.

use std::time::Duration;

use trimtab_core::{Controller, Counters, Moment, PolicyKind};
use trimtab_graph::{Callee, Edge, Graph, Operation, OperationId, Visit, WallTime, Window};

use crate::{container, observed, settings, visit};

const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn at(elapsed: Duration) -> Moment {
    Moment { elapsed, wall: WallTime(elapsed) }
}

fn controller() -> Controller {
    let mut controller = Controller::new(PolicyKind::Trim, settings("{grace: 0s, services: {a: {sla: 100ms}}}"));
    controller.set_containers(Moment::default(), vec![container("a")]);
    controller
}

fn operation(name: &str, local: Duration, response: Duration) -> Operation {
    Operation { visits: 100, direct: 100, response, local, ..Operation::new(OperationId::new("a", name)) }
}

#[test]
fn every_operation_counts_towards_the_latency_however_many_visits_there_are() {
    let mut controller = controller();
    let operations = ["early", "late"].map(|name| operation(name, ms(5), ms(5))).into();
    controller.set_graph(Graph { operations, ..Graph::default() });
    let named = |name, time| Visit { operation: OperationId::new("a", name), ..visit("a", WallTime::default(), time) };
    let visits = [vec![named("early", ms(300)); 1000], vec![named("late", ms(5)); 9000]].concat();
    controller.add_visits(at(ms(1000)), &Window { visits });
    assert!(controller.status()[0].measured.unwrap().abs_diff(ms(300)) < ms(1));
}

/// Runs 10 s at the ceiling of 4 cores, with 32 threads that always have work.
fn saturated() -> Controller {
    let mut controller = controller();
    for periods in 0..=100 {
        let (elapsed, used, throttled) = (ms(100 * periods), ms(400 * periods), ms(2800 * periods));
        let counters = Counters { at: elapsed, used, periods, throttled_periods: periods, throttled, pressure: None };
        controller.plan(at(elapsed), |_| observed(Some(counters), 4.0));
    }
    controller
}

#[test]
fn time_that_is_summed_over_cpus_is_shown_as_time_on_the_clock() {
    let container = saturated().status().remove(0).containers.remove(0);
    assert!((container.throttled.unwrap() - 0.875).abs() < 1e-6, "{container:?}");
    assert!(container.reason.code() == "at-ceiling" && container.need.unwrap().0 > 8.0, "{container:?}");
}

#[test]
fn throttling_is_not_learnt_as_nominal_even_if_every_visit_had_some() {
    let mut controller = saturated();
    let slow = Visit { local: ms(800), ..visit("a", WallTime(ms(5000)), ms(1600)) };
    controller.add_visits(at(ms(10_000)), &Window { visits: vec![slow; 10] });
    let operation = operation(OperationId::ANY, ms(800), ms(1600));
    let (from, to) = (operation.id.clone(), Callee::External("db".into()));
    let edge =
        Edge { from, to, calls: 100, multiplier: 1.0, depth: 1.0, group: 1, asynchronous: false, call_time: ms(800) };
    controller.set_graph(Graph { operations: vec![operation], edges: vec![edge], ..Graph::default() });
    let graph = &controller.model().graph;
    assert!(graph.operations[0].local <= ms(100) && graph.edges[0].call_time <= ms(100), "{graph:?}");
}
