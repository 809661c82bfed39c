//! What must hold for any trace, however odd.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use trimtab_graph::Graph;

use super::*;
use crate::files::Analysis;

const KINDS: &[SpanKind] =
    &[SpanKind::Server, SpanKind::Client, SpanKind::Internal, SpanKind::Producer, SpanKind::Consumer];

/// Mostly trees, with some shared ids, missing parents, loops and reversed times.
fn odd_trace() -> impl Strategy<Value = Vec<Sent>> {
    let links = (any::<Index>(), prop::option::weighted(0.15, [1..30_u64, 0..40_u64]));
    let span = (1..3_u128, links, select(&["a", "b", "c"][..]), select(KINDS), 10..100_u64, 0..90_u64, 0..3_usize);
    vec(span, 1..40).prop_map(|spans| {
        let mut ids: [Vec<u64>; 3] = Default::default();
        let mut odd_trace = Vec::new();
        for (id, (trace, (earlier, odd), service, kind, start, length, name)) in (1..).zip(spans) {
            let known = &mut ids[trace as usize];
            let links = odd.unwrap_or([id, if known.is_empty() { 0 } else { *earlier.get(known) }]);
            known.push(links[0]);
            let mut sent = sent(trace, links, service, kind, [start, start + length - 5]);
            sent.span.name = ["one", "other", "GET /health"][if id % 5 == 0 { name } else { name % 2 }].into();
            odd_trace.push(sent);
        }
        odd_trace
    })
}

/// A tree of services, each called through a CLIENT span. The second list has each callee on a clock of its own.
fn skewed_tree() -> impl Strategy<Value = [Vec<Sent>; 2]> {
    vec((any::<Index>(), [0..50_u64, 0..90, 0..9, 0..90], 0..20_000_u64), 1..15).prop_map(|calls| {
        [false, true].map(|is_skewed| {
            let mut clocks = vec![10_000];
            let mut spans = vec![sent(1, [1, 0], "s0", SpanKind::Server, [10_000, 10_100])];
            for (callee, (caller, [start, length, delay, duration], skew)) in (1..).zip(&calls) {
                let caller = caller.index(callee);
                clocks.push(if is_skewed { *skew } else { 10_000 });
                let (id, call, arrival) = (2 * callee as u64, clocks[caller] + start, clocks[callee] + start + delay);
                let parent = 2 * caller as u64 + 1;
                spans.push(sent(1, [id, parent], &format!("s{caller}"), SpanKind::Client, [call, call + length]));
                spans.push(sent(
                    1,
                    [id + 1, id],
                    &format!("s{callee}"),
                    SpanKind::Server,
                    [arrival, arrival + duration],
                ));
            }
            spans
        })
    })
}

fn from_file(spans: &[Sent], max_pending_bytes: usize) -> Graph {
    let mut analysis = Analysis::new(Settings { max_pending_bytes, ..Settings::default() });
    analysis.read(&encode(spans)[..]).unwrap();
    analysis.finish().unwrap()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn order_batching_and_duplicates_change_nothing(
        (spans, resent) in (odd_trace(), vec(any::<Index>(), 0..100)).prop_flat_map(|(spans, repeats)| {
            let resent: Vec<_> = repeats.iter().map(|at| at.get(&spans)).chain(&spans).cloned().collect();
            (Just(spans), Just(resent).prop_shuffle())
        }),
        batch in 1..10_usize,
    ) {
        let expected = Pipeline::settled([&spans[..]]).total().into_graph();
        prop_assert_eq!(&Pipeline::settled(resent.chunks(batch)).total().into_graph(), &expected);
        prop_assert_eq!(&from_file(&resent, usize::MAX), &expected);
        prop_assert_eq!(&from_file(&resent, batch * 100), &expected);
    }

    #[test]
    fn the_clock_of_a_callee_behind_a_client_span_changes_nothing([agreed, skewed] in skewed_tree()) {
        let expected = Pipeline::settled([&agreed[..]]).total().into_graph();
        prop_assert_eq!(expected.edges.len(), agreed.len() / 2);
        prop_assert_eq!(Pipeline::settled([&skewed[..]]).total().into_graph(), expected);
    }

    #[test]
    fn local_time_lies_within_the_response_time(spans in odd_trace()) {
        let aggregator = Pipeline::settled([&spans[..]]);
        prop_assert!(aggregator.window().take().visits.iter().all(|visit| visit.local <= visit.response));
        prop_assert!(aggregator.total().into_graph().operations.iter().all(|each| each.local <= each.response));
        prop_assert!(aggregator.total().into_graph().edges.iter().all(|edge| edge.depth <= edge.multiplier + 1e-9));
    }

    #[test]
    fn local_time_is_the_milliseconds_in_no_call(calls in vec([0..100_u64, 1..40], 0..8)) {
        let client = |(id, &[start, length]): (u64, &[u64; 2])| sent(1, [id, 1], "a", SpanKind::Client, [start, start + length]);
        let mut spans: Vec<_> = (2..).zip(&calls).map(client).collect();
        spans.push(sent(1, [1, 0], "a", SpanKind::Server, [10, 100]));
        let awaited = || calls.iter().filter(|[start, length]| 2 * (start + length).saturating_sub(100) <= *length);
        let free = (10..100).filter(|at| !awaited().any(|&[start, length]| (start..start + length).contains(at))).count();
        let local = Pipeline::settled([&spans[..]]).total().into_graph().operations[0].local;
        prop_assert_eq!(local, Duration::from_millis(free as u64));
    }
}

#[test]
fn a_chain_100_000_spans_deep_needs_no_stack() {
    for (services, kind, visits) in [(["a", "a"], SpanKind::Internal, 1), (["a", "b"], SpanKind::Server, 100_000)] {
        let link = |id: u64| sent(1, [id, id - 1], services[id as usize % 2], kind, [0, 1]);
        let chain: Vec<_> = (1..=100_000).rev().map(link).collect();
        let small_stack = std::thread::Builder::new().stack_size(256 << 10);
        let graph =
            small_stack.spawn(move || Pipeline::settled([&chain[..]]).total().into_graph()).unwrap().join().unwrap();
        assert_eq!((graph.spans, graph.operations.iter().map(|each| each.visits).sum()), (100_000, visits));
    }
}
