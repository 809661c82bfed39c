//! Where each rule for spans and visits ends: the traces next to the cases, which it must leave alone.

use serde_json::{Value, json};

use crate::harness::spans::{CLIENT, CONSUMER, INTERNAL, PRODUCER, SERVER, Span, jaeger_trace, json_text, span};
use crate::harness::{column, list, report, warning_count};

fn of(spans: &[Span]) -> Value {
    report(json_text(spans), &[])
}

/// Each operation's name, visits, direct visits and local time.
fn operations(spans: &[Span]) -> Value {
    let report = of(spans);
    list(&report["operations"])
        .iter()
        .map(|it| json!([it["name"], it["visits"], it["direct"], it["local_ms"]]))
        .collect()
}

fn get(id: u64, parent: u64, service: &str, name: &str, times: [u64; 2]) -> Span {
    span(id, parent, service, name, SERVER, times).with("http.request.method", "GET")
}

#[test]
fn a_request_under_another_is_its_own_only_if_it_begins_well_after() {
    let outer = get(1, 0, "a", "outer", [0, 10]);
    assert_eq!(operations(&[outer.clone(), get(2, 1, "a", "inner", [110, 120])]), json!([["outer", 1, 1, 10.0]]));
    let leaked = operations(&[outer, get(2, 1, "a", "inner", [111, 120])]);
    assert_eq!(leaked, json!([["inner", 1, 1, 9.0], ["outer", 1, 1, 10.0]]));
}

#[test]
fn an_internal_root_around_one_request_is_a_middleware() {
    let mut spans = vec![span(1, 0, "a", "root", INTERNAL, [0, 50]), get(2, 1, "a", "page", [1, 40])];
    spans.push(get(3, 1, "a", "router", [2, 39]));
    assert_eq!(operations(&spans), json!([["root", 1, 1, 50.0]]));
    spans[2] = get(3, 1, "a", "page", [30, 45]);
    spans.push(get(4, 3, "a", "router", [31, 44]));
    assert_eq!(operations(&spans), json!([["page", 2, 2, 27.0], ["root", 1, 1, 50.0]]));
}

#[test]
fn two_answers_to_one_call_are_one_visit_unless_their_routes_differ_or_they_only_overlap() {
    let call = [get(1, 0, "a", "root", [0, 90]), span(2, 1, "a", "GET", CLIENT, [0, 80])];
    let outer = get(3, 2, "b", "GET", [5, 70]);
    for (outer, inner, visits) in [
        (outer.clone(), get(4, 2, "b", "GET", [6, 60]).with("http.route", "/x"), 1),
        (outer.clone(), get(4, 2, "b", "GET", [6, 75]), 2),
        (outer.with("http.route", "/y"), get(4, 2, "b", "GET", [6, 60]).with("http.route", "/x"), 2),
    ] {
        assert_eq!(of(&[&call[..], &[outer, inner]].concat())["services"][1]["visits"], visits);
    }
}

#[test]
fn a_consumer_that_works_on_a_message_is_no_fetch() {
    let send = [get(1, 0, "a", "root", [0, 9]), span(2, 1, "a", "send", PRODUCER, [1, 2])];
    let task = span(4, 3, "b", "task", INTERNAL, [30, 70]);
    for (consumer, name) in [
        (span(3, 2, "b", "take", CONSUMER, [10, 10]), "task"),
        (span(3, 2, "b", "take", CONSUMER, [10, 20]).with("messaging.operation", "receive"), "task"),
        (span(3, 2, "b", "take", CONSUMER, [10, 10]).with("messaging.operation.type", "process"), "take"),
        (span(3, 2, "b", "take", CONSUMER, [10, 20]), "take"),
    ] {
        let report = of(&[&send[..], &[consumer, task.clone()]].concat());
        assert_eq!(column(&report["operations"], "name"), json!(["root", name]));
        assert_eq!(json!([report["edges"][0]["to_operation"], report["edges"][0]["async"]]), json!([name, true]));
    }
}

#[test]
fn an_internal_query_around_or_inside_a_call_is_no_second_call() {
    let query = |id, parent, kind, times| span(id, parent, "a", "SELECT", kind, times).with("db.system.name", "mysql");
    for (kinds, local) in [([INTERNAL, CLIENT], 80.0), ([CLIENT, INTERNAL], 50.0), ([INTERNAL, INTERNAL], 50.0)] {
        let report =
            of(&[get(1, 0, "a", "root", [0, 100]), query(2, 1, kinds[0], [0, 50]), query(3, 2, kinds[1], [10, 30])]);
        assert_eq!(
            (column(&report["edges"], "calls"), &report["services"][0]["local_ms"]),
            (json!([1]), &json!(local))
        );
    }
}

#[test]
fn a_consumer_or_a_job_is_never_a_stream() {
    let report = of(&[
        span(1, 0, "a", "websocket cleanup", INTERNAL, [0, 600_000]),
        span(2, 0, "a", "events process", CONSUMER, [0, 600_000]),
        get(3, 0, "a", "GET", [0, 6000]).with("http.route", "/users/{name}").with("url.path", "/users/watch"),
        get(4, 0, "a", "GET", [0, 6000]).with("http.route", "/*").with("url.path", "/feed/watch?from=1"),
    ]);
    assert_eq!(
        column(&report["operations"], "name"),
        json!(["GET /users/{name}", "events process", "websocket cleanup"])
    );
}

#[test]
fn a_route_on_an_inner_span_tells_a_probe_and_meets_the_users_patterns() {
    let inner = |id, route| span(id, id - 1, "a", "render", INTERNAL, [0, 1]).with("http.route", route);
    let spans =
        [get(1, 0, "a", "GET", [0, 9]), inner(2, "/healthz"), get(3, 0, "a", "GET", [0, 9]), inner(4, "/admin")];
    assert_eq!(column(&of(&spans)["operations"], "name"), json!(["GET /admin"]));
    assert_eq!(report(json_text(&spans), &["--ignore", "GET /admin"])["operations"], json!([]));
}

#[test]
fn the_newer_names_and_a_url_name_an_external() {
    for (key, value, name) in [
        ("service.peer.name", "cart", "cart"),
        ("rpc.method", "shop.v1.Cart/Get", "shop.v1.Cart"),
        ("rpc.method", "Get", "unknown"),
        ("url.full", "https://me:secret@API.example:8443/a?b", "api.example"),
        ("http.url", "http://[fd00::2]:80/", "fd00::2"),
    ] {
        let report = of(&[get(1, 0, "a", "root", [0, 9]), span(2, 1, "a", "call", CLIENT, [1, 2]).with(key, value)]);
        assert_eq!(report["edges"][0]["to"], name);
    }
    let probe = span(1, 0, "a", "Check", SERVER, [0, 1]).with("rpc.method", "grpc.health.v1.Health/Check");
    assert_eq!(warning_count(&of(&[probe]), "health-checks"), 1);
}

#[test]
fn the_error_tags_of_jaeger_and_zipkin_are_failures() {
    let spans: Vec<_> = (1..=5).map(|id| get(id, 0, "a", "root", [0, 1]).with("error", "?")).collect();
    let (jaeger, zipkin) =
        (jaeger_trace(&spans).to_string(), Value::from_iter(spans.iter().map(Span::zipkin)).to_string());
    for (text, value, failures) in [(&jaeger, "true", 5), (&jaeger, "false", 0), (&zipkin, "\"\"", 5)] {
        assert_eq!(warning_count(&report(text.replace("\"?\"", value), &[]), "mostly-failing"), failures, "{value}");
    }
}
