//! A sidecar's routes and metrics, and the JSON of the commands that ask it.

use hyper::Request;
use serde_json::json;

use crate::harness::engine::Engine;
use crate::harness::facts::{self, Facts, of_json, of_metrics};
use crate::harness::traffic::{self, Traffic};
use crate::harness::{Host, SECRET, http, json};

const PATHS: &[&str] = &[
    "/",
    "/healthz",
    "/metrics",
    "/api/v1/services",
    "/api/v1/delays",
    "/api/v1/graph",
    "/api/v1/graph?format=json",
    "/api/v1/graph?format=text",
    "/api/v1/graph?format=dot",
    "/api/v1/graph?format=mermaid",
    "/api/v1/graph?format=yaml",
    "/api/v1/graph?format=no-such-format",
    "/api/v1/explanation?service=no-such-service",
    "/api/v1/recommendation",
    "/ui/recent",
    "/no-such-route",
];

#[test]
fn every_route_keeps_its_status_and_type() {
    let host = Host::new();
    let _sidecar = host.serve("run --observe --token-file secret");
    let mut today = Facts::new();
    for path in PATHS {
        let request = Request::get(format!("http://{}{path}", host.api));
        let request = request.header("authorization", format!("Bearer {SECRET}"));
        let reply = http::send(request.body(Vec::new()).unwrap()).unwrap();
        today.insert(match reply.status {
            200 => format!("{path}: 200 {}", reply.header("content-type").split(';').next().unwrap()),
            status => format!("{path}: {status}"),
        });
        today.insert(format!("{path} without the token: {}", http::get(&host.api, path).unwrap().status));
    }
    facts::assert_kept("routes", &today);
}

#[test]
fn a_busy_sidecar_keeps_its_fields_and_metrics() {
    let host = Host::new();
    let engine = Engine::start(&host);
    engine.refuse_updates_of(Some("shop-worker-1"));
    let _sidecar = host.serve("run --project shop");
    let _traffic = Traffic::start(&host);
    // A span that ends before it starts, so that there is a warning to show.
    let span =
        json!({"traceId": "f".repeat(32), "spanId": "f".repeat(16), "startTimeUnixNano": "2", "endTimeUnixNano": "1"});
    let export = json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]});
    traffic::post(&host.otlp, export.to_string().into()).unwrap();

    let route = |path| of_json(&json(&host.get(path)));
    facts::await_kept("services", || route("/api/v1/services"));
    facts::await_kept("services", || of_json(&host.report("status")));
    facts::await_kept("graph", || route("/api/v1/graph"));
    facts::await_kept("explanation", || route("/api/v1/explanation?service=web"));
    facts::await_kept("explanation", || of_json(&host.report("explain web")));
    facts::await_kept("doctor", || of_json(&json(&host.run("doctor --format json").stdout)));
    facts::await_kept("metrics", || of_metrics(&host.get("/metrics")));
    // The release's `doctor` and `place` ask for this one.
    facts::await_kept("recent", || route("/ui/recent"));
}
