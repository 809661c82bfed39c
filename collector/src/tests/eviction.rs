//! Names that come and go, as they do with deploys.

use trimtab_graph::{Callee, Graph, OperationId};

use super::*;
use crate::{Directory, Listing, MemoryCap};

fn pipeline() -> Pipeline {
    let mut pipeline = Pipeline::new(Settings::within(MemoryCap(256 << 20)));
    let listing = Listing { id: "a".repeat(64).into(), service: "api".into(), ..Listing::default() };
    pipeline.aggregator.set_directory(Directory::new([&listing]));
    pipeline
}

/// A request to a route of `api`, which calls `callee` and an external of that name.
fn request(trace: u128, route: &str, callee: &str) -> Vec<Sent> {
    let mut spans = vec![
        sent(trace, [1, 0], "api", SpanKind::Server, [0, 50]),
        sent(trace, [2, 1], callee, SpanKind::Server, [0, 20]),
        sent(trace, [3, 1], "api", SpanKind::Client, [0, 20]),
    ];
    spans[0].span.attributes.push(pair("http.route", route));
    spans[2].span.attributes.push(pair("server.address", &format!("{callee}.example")));
    spans
}

fn has(graph: &Graph, service: &str, name: &str) -> bool {
    graph.operations.iter().any(|each| each.id == OperationId::new(service, name))
}

#[test]
fn the_names_of_each_of_many_deploys_get_room_and_totals_stay_totals() {
    let (mut pipeline, mut traces) = (pipeline(), 0);
    for deploy in 0..150 {
        let names: Vec<_> =
            (0..10).map(|at| (format!("/{deploy}/{}", at % 5), format!("worker-{deploy}-{at}"))).collect();
        for (route, service) in names.iter().chain(&names).chain([&("/steady".into(), "steady".into())]) {
            traces += 1;
            pipeline.send(&request(traces.into(), route, service));
        }
        pipeline.wait(20);
        let recent = pipeline.aggregator.recent().into_graph();
        assert!(names.iter().all(|(route, service)| has(&recent, "api", route) && has(&recent, service, "work")));
        assert!(recent.operations.iter().all(|each| &*each.id.name != OperationId::OTHER), "deploy {deploy}");
        assert!(recent.edges.iter().all(|edge| edge.to != Callee::External(OperationId::OTHER.into())));
    }
    let total = pipeline.aggregator.total().into_graph();
    assert_eq!((total.traces, total.spans), (traces, 3 * traces));
    assert_eq!(total.operations.iter().map(|each| each.visits).sum::<u64>(), 2 * traces);
    assert_eq!(total.edges.iter().map(|each| each.calls).sum::<u64>(), 2 * traces);
    assert!(total.operations.len() <= 524 + 256 + 2);
    let steady: Vec<_> = total.edges.iter().filter(|edge| &*edge.from.name == "/steady").collect();
    assert_eq!(steady.iter().map(|edge| (edge.calls, edge.group)).collect::<Vec<_>>(), [(150, 1); 2]);
}

#[test]
fn a_managed_service_gets_room_in_a_flood_of_names_that_are_all_in_use() {
    let mut pipeline = pipeline();
    for at in 1..=6000 {
        let mut span = sent(at, [1, 0], &format!("flood{}", at % 600), SpanKind::Server, [0, 1]);
        span.span.attributes.push(pair("http.route", &format!("/{at}")));
        pipeline.send(&[span]);
    }
    pipeline.send(&request(9999, "/cart", "stranger"));
    pipeline.wait(20);
    let recent = pipeline.aggregator.recent().into_graph();
    assert!(has(&recent, "api", "/cart") && !has(&recent, "stranger", "work"));
}
