//! When a trace settles, what may steer, and the bounds on memory.

use super::*;
use crate::warnings::WarningKind;

/// A visit of 100 ms whose callee takes 50 ms of a 60 ms call.
fn request(trace: u128) -> [Sent; 3] {
    [
        sent(trace, [1, 0], "front", SpanKind::Server, [0, 100]),
        sent(trace, [2, 1], "front", SpanKind::Client, [20, 80]),
        sent(trace, [3, 2], "back", SpanKind::Server, [25, 75]),
    ]
}

#[test]
fn a_trace_steers_only_once_it_has_gone_quiet() {
    let (mut pipeline, spans) = (Pipeline::new(Settings::default()), request(1));
    // A trace with no root waits longer than one that has it.
    for (part, seconds) in [(&spans[2..], 17), (&spans[..1], 9), (&spans[1..2], 9)] {
        pipeline.send(part);
        pipeline.wait(seconds);
        assert_eq!(pipeline.aggregator.window().take().visits, []);
    }
    pipeline.wait(1);
    let locals: Vec<_> =
        pipeline.aggregator.window().take().visits.iter().map(|visit| visit.local.as_millis()).collect();
    assert_eq!(locals, [40, 50]);

    pipeline.send(&spans[2..]);
    pipeline.wait(20);
    assert_eq!((pipeline.counters.get(WarningKind::Late), pipeline.aggregator.window().take().visits.len()), (1, 0));
}

#[test]
fn a_sampled_visit_stands_for_those_not_sampled() {
    for (state, weight) in
        [("", 1.0), ("ot=th:0", 1.0), ("a=b, ot=rv:1;th:c", 4.0), ("ot=th:f8", 32.0), ("ot=th:x", 1.0)]
    {
        let mut spans = request(1);
        spans[0].span.trace_state = state.into();
        let visits = Pipeline::settled([&spans[..]]).window().take().visits;
        assert_eq!(visits.iter().map(|visit| visit.weight).collect::<Vec<_>>(), [weight; 2], "{state}");
    }
}

#[test]
fn visits_with_unreliable_times_are_reported_and_do_not_steer() {
    let steering = |change: fn(&mut [Sent; 3])| {
        let mut spans = request(1);
        change(&mut spans);
        let aggregator = Pipeline::settled([&spans[..]]);
        assert_eq!(aggregator.total().into_graph().operations.len(), 2);
        let visits = aggregator.window().take().visits;
        visits.iter().map(|it| format!("{} {} {:?}", it.operation.service, it.direct, it.wait)).collect::<Vec<_>>()
    };
    assert_eq!(steering(|_| {}), ["front true 0ns", "back false 10ms"]);
    assert_eq!(steering(|spans| spans[2].span.end_time_unix_nano = 0), ["front true 0ns"]);
    assert_eq!(steering(|spans| spans[1].span.end_time_unix_nano = 0), ["back false 0ns"]);
    assert_eq!(steering(|spans| spans[0].span.end_time_unix_nano += 60_000 * MILLI), ["back false 10ms"]);
    let from_a_browser = |spans: &mut [Sent; 3]| spans[0].resource.push(pair("telemetry.sdk.language", "webjs"));
    assert_eq!(steering(from_a_browser), ["back true 0ns"]);
}

#[test]
fn a_flood_is_shed_in_whole_traces_that_the_rest_stand_for() {
    const LIMIT: usize = 1 << 20;
    let mut pipeline = Pipeline::new(Settings { max_pending_bytes: LIMIT, ..Settings::default() });
    for part in 0..3 {
        for batch in 0..100 {
            pipeline.send(&(1..=200).map(|at| request(batch * 200 + at)[part].clone()).collect::<Vec<_>>());
            assert!(pipeline.assembler.bytes() <= LIMIT);
        }
    }
    pipeline.wait(20);
    let graph = pipeline.aggregator.total().into_graph();
    assert_eq!((graph.spans + pipeline.counters.get(WarningKind::Shed), graph.spans), (60_000, 3 * graph.traces));
    assert_eq!((graph.edges[0].multiplier, pipeline.assembler.bytes()), (1.0, 0));
    let requests: f64 =
        pipeline.aggregator.window().take().visits.iter().filter(|it| it.direct).map(|it| it.weight).sum();
    assert!(graph.traces < 5_000 && (18_000.0..22_000.0).contains(&requests), "{requests}");

    (0..12).for_each(|_| pipeline.wait(20));
    (1..=10).for_each(|at| pipeline.send(&request(1 << 64 | at)));
    pipeline.wait(20);
    assert_eq!(pipeline.aggregator.total().into_graph().traces, graph.traces + 10);
}

#[test]
fn receivers_that_stay_behind_shed_a_fair_sample_of_whole_traces() {
    // One trace in ten is slow and calls twice. Each trace comes in two parts, a second apart.
    let parts = |trace: u128| {
        let [mut root, call, callee] = request(trace);
        let mut early = vec![call, callee];
        if trace.is_multiple_of(10) {
            root.span.end_time_unix_nano += 900 * MILLI;
            early.push(sent(trace, [4, 1], "back", SpanKind::Server, [200, 250]));
        }
        [early, vec![root]]
    };
    let mut pipeline = Pipeline::new(Settings::default());
    let traffic = |pipeline: &mut Pipeline, seconds: std::ops::Range<u128>| {
        for second in seconds {
            let part =
                |second: u128, part: usize| (1..=1000).flat_map(move |at| parts(second * 1000 + at)[part].clone());
            let (early, late) = (part(second, 0).filter(|_| second < 60), part(second.max(1) - 1, 1));
            pipeline.send(&early.chain(late.filter(|_| second > 0)).collect::<Vec<_>>());
            pipeline.wait(1);
        }
    };
    for (pace, seconds) in [(Pace::Behind, 0..2), (Pace::InTime, 2..3), (Pace::Behind, 3..5)] {
        pipeline.pace = pace;
        traffic(&mut pipeline, seconds);
    }
    assert_eq!(pipeline.counters.get(WarningKind::Shed), 0, "a moment's delay is no reason to shed");
    traffic(&mut pipeline, 5..11);
    assert_eq!(pipeline.assembler.min_rank(), 2);
    pipeline.pace = Pace::InTime;
    traffic(&mut pipeline, 11..61);
    pipeline.wait(20);

    let graph = pipeline.aggregator.total().into_graph();
    assert_eq!(graph.spans + pipeline.counters.get(WarningKind::Shed), 186_000);
    assert_eq!(graph.warnings.iter().map(|warning| warning.code).collect::<Vec<_>>(), ["shed-spans"]);
    assert!((graph.edges[0].multiplier - 1.1).abs() < 0.01 && graph.operations[0].direct == 0);
    let visits = pipeline.aggregator.window().take().visits;
    let sum = |part: fn(f64) -> f64| -> f64 {
        visits.iter().filter(|it| it.direct).map(|it| it.weight * part(it.response.as_secs_f64())).sum()
    };
    let (requests, mean) = (sum(|_| 1.0), sum(|time| time) / sum(|_| 1.0));
    assert!((58_000.0..62_000.0).contains(&requests) && (0.18..0.2).contains(&mean), "{requests}, {mean}");
}

#[test]
fn one_trace_cannot_grow_without_end() {
    let mut pipeline = Pipeline::new(Settings { max_trace_spans: 1000, ..Settings::default() });
    for id in 1..=3000 {
        pipeline.send(&request(1));
        pipeline.send(&[sent(2, [id, 0], "a", SpanKind::Server, [0, 1])]);
    }
    assert!(pipeline.assembler.bytes() < 16 << 10);
    pipeline.wait(20);
    assert_eq!((pipeline.aggregator.total().into_graph().spans, pipeline.counters.get(WarningKind::Oversized)), (3, 1));
}

#[test]
fn names_and_untaken_visits_cannot_grow_without_end() {
    let spans: Vec<_> = (1..=60_000).map(|at| sent(at, [1, 0], &format!("s{at}"), SpanKind::Server, [0, 1])).collect();
    let aggregator = Pipeline::settled(spans.chunks(512));
    assert_eq!(aggregator.total().into_graph().operations.len(), 2_001);
    let visits = aggregator.window().take().visits;
    let requests: f64 = visits.iter().map(|visit| visit.weight).sum();
    assert!(visits.len() <= 40_000 && (58_000.0..62_000.0).contains(&requests));
}
