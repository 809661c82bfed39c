//! Calls to containers that send no spans. The CLIENT spans have the names and attributes of real instrumentations.

use opentelemetry_proto::tonic::trace::v1::Status;
use trimtab_graph::{Callee, Graph, Visit};

use super::*;
use crate::decode::json;
use crate::{Directory, Listing};

type Attributes<'a> = &'a [(&'a str, &'a str)];

const PSYCOPG2: Attributes = &[
    ("db.system", "postgresql"),
    ("db.name", "shop"),
    ("db.statement", "SELECT * FROM orders WHERE id = %s"),
    ("net.peer.name", "db"),
];
const REDIS_PY: Attributes = &[("db.system", "redis"), ("net.peer.name", "cache"), ("net.transport", "ip_tcp")];
const TRAEFIK: Attributes = &[
    ("http.request.method", "POST"),
    ("url.full", "http://172.18.0.5:8000/orders/7"),
    ("network.peer.address", "172.18.0.5"),
    ("server.address", "172.18.0.5"),
];

fn id(name: &str) -> String {
    format!("{name:-<16}")
}

/// The container `web-1` runs the service `web`, and answers to both names.
fn listing(name: &str, network: &str, more: &[&str]) -> Listing {
    let service = name.split('-').next().unwrap();
    let addresses = [name, service].iter().chain(more).map(|&address| address.into()).collect();
    let addresses = [(network.into(), addresses)].into();
    Listing { id: id(name).into(), service: service.into(), addresses, ..Listing::default() }
}

fn containers() -> Vec<Listing> {
    vec![
        listing("api-1", "back", &[]),
        listing("db-1", "back", &["172.18.0.2", "fd00::2", "store"]),
        listing("cache-1", "back", &["store"]),
        listing("web-1", "back", &["172.18.0.5"]),
        listing("web-2", "back", &["172.18.0.6"]),
        listing("hidden-1", "other", &[]),
    ]
}

/// A request to `api` of 100 ms, with a call of 30 ms.
fn request(name: &str, attributes: Attributes) -> Vec<Sent> {
    let mut call = sent(1, [2, 1], "api", SpanKind::Client, [10, 40]);
    call.span.name = name.into();
    call.span.attributes = attributes.iter().map(|(key, value)| pair(key, value)).collect();
    vec![sent(1, [1, 0], "api", SpanKind::Server, [0, 100]), call]
}

struct Stack {
    pipeline: Pipeline,
    traces: u128,
}

impl Stack {
    fn of(containers: &[Listing]) -> Self {
        let mut stack = Self { pipeline: Pipeline::new(Settings::default()), traces: 0 };
        stack.list(containers);
        stack
    }

    fn list(&mut self, containers: &[Listing]) {
        self.pipeline.aggregator.set_directory(Directory::new(containers));
    }

    /// Lets the spans settle as a new trace, which takes 20 s, and returns the inferred visits.
    fn settle(&mut self, spans: &[Sent]) -> Vec<Visit> {
        self.traces += 1;
        let mut spans = spans.to_vec();
        spans.iter_mut().for_each(|sent| sent.span.trace_id = self.traces.to_be_bytes().into());
        self.pipeline.send(&spans);
        self.pipeline.wait(20);
        let visits = self.pipeline.aggregator.window().take().visits;
        visits.into_iter().filter(|visit| visit.operation.is_inferred()).collect()
    }

    fn settle_twice(&mut self, spans: &[Sent]) -> Vec<Visit> {
        self.settle(spans);
        self.settle(spans)
    }

    fn graphs(&self) -> [Graph; 2] {
        [self.pipeline.aggregator.total().into_graph(), self.pipeline.aggregator.recent().into_graph()]
    }

    #[track_caller]
    fn assert_callees(&self, expected: &[&str]) {
        for graph in self.graphs() {
            let name = |edge: &trimtab_graph::Edge| match &edge.to {
                Callee::Operation(id) => id.service.to_string(),
                Callee::External(name) => format!("external {name}"),
            };
            assert_eq!(graph.edges.iter().map(name).collect::<Vec<_>>(), expected);
        }
    }
}

#[test]
fn a_query_is_a_visit_to_the_database_in_the_window_and_in_both_graphs() {
    let (mut stack, mut spans) = (Stack::of(&containers()), request("SELECT", PSYCOPG2));
    spans[0].span.trace_state = "ot=th:c".into();
    let [visit] = &stack.settle(&spans)[..] else { panic!("not one visit") };
    let time = Duration::from_millis(30);
    assert_eq!((visit.response, visit.local, visit.wait), (time, time, Duration::ZERO));
    assert_eq!((visit.direct, visit.weight), (false, 4.0));
    assert_eq!(visit.started.0, Duration::from_nanos(EPOCH + 10 * MILLI));
    stack.assert_callees(&["db"]);
    for graph in stack.graphs() {
        let local = graph.operations.iter().map(|each| (&*each.id.service, each.local.as_millis(), each.direct));
        assert_eq!(local.collect::<Vec<_>>(), [("api", 70, 1), ("db", 30, 0)]);
    }
}

#[test]
fn the_spans_of_real_instrumentations_find_their_container() {
    let postgres = |key, address| [("db.system", "postgresql"), (key, address)];
    let jdbc = [("db.system.name", "postgresql"), ("db.operation.name", "INSERT"), ("server.address", "DB.")];
    let go = [("http.request.method", "GET"), ("server.address", "web"), ("network.peer.address", "172.18.0.6")];
    let requests = [("http.method", "GET"), ("http.url", "http://user:secret@Web:8000/orders/7?a=b@c")];
    let cases: [(&str, Attributes, &str, Option<&str>); 12] = [
        ("SELECT", PSYCOPG2, "db (SELECT", Some("db-1")),
        ("GET", REDIS_PY, "cache (GET", Some("cache-1")),
        ("pg.query:UPDATE shop", &postgres("net.peer.name", "db"), "db (UPDATE", Some("db-1")),
        ("pg-pool.connect", &postgres("net.peer.name", "db"), "db (CONNECT", Some("db-1")),
        ("INSERT shop.websocket_users", &jdbc, "db (INSERT", Some("db-1")),
        ("shop", &postgres("net.peer.ip", "172.18.0.2"), "db (query", Some("db-1")),
        ("my_statement_7", &postgres("net.sock.peer.addr", "FD00:0:0:0:0:0:0:2"), "db (query", Some("db-1")),
        ("ReverseProxy", TRAEFIK, "web (POST", Some("web-1")),
        ("HTTP GET", &go, "web (GET", Some("web-2")),
        ("GET", &requests, "web (GET", None),
        ("GET", &[("http.method", "GET"), ("http.url", "http://[fd00::2]:80")], "db (GET", Some("db-1")),
        ("shop.Cart/Get", &[("rpc.service", "shop.Cart"), ("net.peer.name", "web-2:50")], "web (call", Some("web-2")),
    ];
    for (name, attributes, operation, container) in cases {
        let visits = Stack::of(&containers()).settle_twice(&request(name, attributes));
        let found = |it: &Visit| (it.operation.to_string(), it.instance.container_id.as_deref().map(String::from));
        assert_eq!(
            visits.iter().map(found).collect::<Vec<_>>(),
            [(format!("{operation} [inferred])"), container.map(id))]
        );
    }
}

#[test]
fn an_address_that_is_ambiguous_local_or_out_of_reach_stays_an_external() {
    let mut listed = containers();
    listed.push(listing("odd-1", "back", &["localhost"]));
    for host in ["store", "localhost", "127.0.0.1", "hidden", "db.example.com", "/var/run/postgresql"] {
        let mut stack = Stack::of(&listed);
        assert_eq!(stack.settle(&request("SELECT", &[("db.system", "postgresql"), ("net.peer.name", host)])), []);
        stack.assert_callees(&["external postgresql"]);
    }
}

#[test]
fn the_networks_are_those_of_the_calling_container_if_it_is_known() {
    let visits = |resource: &[(&str, &str)]| {
        let mut spans = request("SELECT", PSYCOPG2);
        spans.iter_mut().for_each(|sent| sent.resource = resource.iter().map(|(key, it)| pair(key, it)).collect());
        Stack::of(&containers()).settle(&spans).len()
    };
    let job = ("service.name", "job");
    assert_eq!(visits(&[job]), 1);
    assert_eq!(visits(&[job, ("host.name", &id("hidden-1")[..12])]), 0);
    assert_eq!(visits(&[job, ("container.id", &id("db-1"))]), 0);
    assert_eq!(visits(&[job, ("telemetry.sdk.language", "webjs")]), 0);
}

#[test]
fn only_a_label_ties_an_external_by_its_name() {
    for (is_labelled, callee) in [(true, "postgresql"), (false, "external postgresql")] {
        let mut stack = Stack::of(&[Listing { service: "postgresql".into(), is_labelled, ..Listing::default() }]);
        stack.settle(&request("SELECT", &[("db.system", "postgresql"), ("net.peer.name", "localhost")]));
        stack.assert_callees(&[callee]);
    }
}

#[test]
fn a_running_container_comes_before_a_stopped_one_at_its_address() {
    let stopped = Listing { has_stopped: true, ..listing("old-1", "back", &["db"]) };
    for (listed, callee) in [(vec![stopped.clone()], "old"), (vec![stopped, listing("db-1", "back", &[])], "db")] {
        let mut stack = Stack::of(&listed);
        stack.settle(&request("SELECT", PSYCOPG2));
        stack.assert_callees(&[callee]);
    }
}

#[test]
fn a_service_that_sends_spans_gains_no_visit_from_a_lost_span() {
    let lost = request("ReverseProxy", TRAEFIK);
    let mut health_check = sent(1, [1, 0], "web", SpanKind::Server, [0, 1]);
    health_check.span.name = "GET /healthz".into();
    let mut by_container = sent(1, [1, 0], "shop", SpanKind::Server, [0, 1]);
    by_container.resource.push(pair("container.id", &id("web-2")));
    let by_address = [lost.clone(), vec![sent(1, [3, 2], "shop", SpanKind::Server, [11, 39])]].concat();
    for evidence in [vec![health_check], vec![by_container], by_address] {
        let mut stack = Stack::of(&containers());
        assert_eq!(stack.settle(&lost), []);
        stack.settle(&evidence);
        assert_eq!(stack.settle_twice(&lost), []);
    }
}

#[test]
fn calls_that_fail_while_a_service_starts_make_no_visit() {
    let (mut stack, mut refused) = (Stack::of(&containers()), request("ReverseProxy", TRAEFIK));
    refused[1].span.status = Some(Status { code: 2, message: "connection refused".into() });
    assert!((0..5).all(|_| stack.settle(&refused).is_empty()));
    stack.assert_callees(&["external web"]);
    // Once it is known to send no spans, a call that timed out says as much about it as any other.
    stack.settle(&request("ReverseProxy", TRAEFIK));
    assert_eq!(stack.settle(&refused).len(), 1);
}

#[test]
fn a_failure_is_read_from_json_too() {
    use serde_json::json;
    for (code, expected) in [(json!(2), true), (json!("STATUS_CODE_ERROR"), true), (json!(1), false)] {
        let span = json!({"traceId": "1".repeat(32), "spanId": "1".repeat(16), "kind": 3, "status": {"code": code}});
        let request = json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]}).to_string();
        let batch = json::decode(request.as_bytes(), &mut Interner::new(Arc::default())).unwrap();
        assert_eq!(batch.spans[0].span.shape.endpoint.as_ref().unwrap().has_failed, expected);
    }
}

#[test]
fn the_first_span_of_a_service_replaces_what_was_inferred() {
    let (mut stack, call) = (Stack::of(&containers()), request("ReverseProxy", TRAEFIK));
    assert_eq!(stack.settle_twice(&call).len(), 1);
    stack.settle(&[call, vec![sent(1, [3, 2], "web", SpanKind::Server, [11, 39])]].concat());
    assert!(stack.graphs().iter().flat_map(|graph| &graph.operations).all(|each| !each.id.is_inferred()));
}

#[test]
fn an_external_goes_once_its_container_is_listed_unless_it_has_another_host_too() {
    let elsewhere = request("SELECT", &[("db.system", "postgresql"), ("net.peer.name", "db.example.com")]);
    let mut stack = Stack::of(&[]);
    stack.settle(&request("SELECT", PSYCOPG2));
    stack.assert_callees(&["external postgresql"]);
    stack.list(&containers());
    stack.settle(&request("SELECT", PSYCOPG2));
    stack.assert_callees(&["db"]);
    stack.settle(&elsewhere);
    stack.settle(&request("SELECT", PSYCOPG2));
    stack.assert_callees(&["db", "external postgresql"]);
}

#[test]
fn the_queries_of_a_health_check_are_left_out() {
    let (mut stack, mut spans) = (Stack::of(&containers()), request("SELECT", PSYCOPG2));
    spans[0].span.name = "GET /healthz".into();
    assert_eq!(stack.settle(&spans), []);
    assert!(stack.graphs().iter().all(|graph| graph.operations.is_empty()));
}

#[test]
fn a_blocking_asynchronous_or_unfinished_call_names_the_service_and_makes_no_visit() {
    let ending = |end: u64| {
        let mut spans = request("GET", REDIS_PY);
        spans[1].span.end_time_unix_nano = end;
        spans
    };
    for spans in [request("BRPOP", REDIS_PY), request("redis-blpop", REDIS_PY), ending(EPOCH + 900 * MILLI), ending(0)]
    {
        let mut stack = Stack::of(&containers());
        assert_eq!(stack.settle_twice(&spans), []);
        let [total, _] = stack.graphs();
        assert_eq!(total.edges.iter().map(|edge| &edge.to).collect::<Vec<_>>(), [&Callee::External("cache".into())]);
    }
}

#[test]
fn spans_share_a_shape_whatever_their_path_and_public_address() {
    let call = |at: u8| {
        let (ip, url) = (format!("203.0.113.{at}"), format!("https://example.com/{at}"));
        request("GET", &[("network.peer.address", &ip), ("url.full", &url)]).remove(1)
    };
    let request = encode(&(0..100).map(call).collect::<Vec<_>>());
    let spans = protobuf::decode(&request, &mut Interner::new(Arc::default())).unwrap().spans;
    assert!(spans.len() == 100 && spans.iter().all(|each| Arc::ptr_eq(&each.span.shape, &spans[0].span.shape)));
}
