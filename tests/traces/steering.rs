//! What must not steer a quota, on a running sidecar. The figure that it shows is the one that it steers by.

use serde_json::Value;
use tokio::task::{JoinSet, LocalSet};

use crate::harness::sidecar::{JSON, Sidecar, send};
use crate::harness::spans::{CLIENT, CONSUMER, INTERNAL, PRODUCER, SERVER, Span, json_text, otlp_json, span};
use crate::harness::{eventually, list, warning_count};

const OBJECTIVE: &str = "services: {api: {sla: 1s}}";

fn request() -> Span {
    span(1, 0, "api", "GET /cart", SERVER, [0, 60])
}

/// Sends `round` with fresh trace ids until the sidecar has measured `api`.
async fn measured(sidecar: &Sidecar, round: impl Fn(u128) -> String) -> f64 {
    let (url, mut number) = (format!("{}/api/v1/services", sidecar.api), 0);
    eventually("a latency", async || {
        number += 1 << 32;
        sidecar.post("traces", &[JSON], round(number)).await;
        send("GET", &url, &[], "").await.json()["services"][0]["measured_ms"].as_f64()
    })
    .await
}

/// One request, and 50 traces of these spans.
fn among(others: &[Span], first_trace: u128) -> String {
    let copies = (1..=50).flat_map(|copy| others.iter().map(move |span| span.clone().of(first_trace + copy)));
    json_text(&copies.chain([request().of(first_trace)]).collect::<Vec<_>>())
}

#[track_caller]
fn assert_near(what: &str, measured: f64, expected: f64) {
    assert!((measured / expected - 1.0).abs() < 0.1, "{what}: {measured} ms, for {expected}");
}

#[tokio::test]
async fn only_requests_count_towards_an_objective() {
    let root = |name, kind, length| span(1, 0, "api", name, kind, [0, length]);
    let receive =
        |id, parent| span(id, parent, "api", "take", CONSUMER, [0, 2000]).with("messaging.operation", "receive");
    let cases = [
        ("a probe", vec![root("GET /healthz", SERVER, 2000)], 60.0),
        ("a long poll", vec![root("GET /poll", SERVER, 6000)], 60.0),
        ("a queue's poll", vec![root("BRPOP", CLIENT, 2000).with("db.system", "redis")], 60.0),
        ("a job", vec![root("nightly", INTERNAL, 2000)], 60.0),
        ("a call from a timer", vec![root("GET", CLIENT, 2000).with("http.method", "GET")], 60.0),
        ("a wait for a message", vec![receive(1, 0)], 60.0),
        ("one that has a caller", vec![span(1, 0, "other", "send", PRODUCER, [0, 1]), receive(2, 1)], 60.0),
        ("a fast failure", vec![root("GET /cart", SERVER, 1).with("http.status_code", "503")], 60.0),
        ("a timeout", vec![root("GET /cart", SERVER, 2000).with("http.status_code", "504")], 2000.0),
        ("a request of no kind", vec![root("GET /list", 0, 2000).with("http.method", "GET")], 2000.0),
    ];
    let (tasks, mut checks) = (LocalSet::new(), JoinSet::new());
    for (what, others, expected) in cases {
        let check = async move {
            let sidecar = Sidecar::configured(OBJECTIVE, &[]).await;
            assert_near(what, measured(&sidecar, |trace| among(&others, trace)).await, expected);
        };
        checks.spawn_local_on(check, &tasks);
    }
    tasks.run_until(checks.join_all()).await;
}

#[tokio::test]
async fn a_job_takes_an_objective_of_its_own_or_of_a_service_that_serves_no_requests() {
    let job = span(1, 0, "api", "nightly", INTERNAL, [0, 2000]);
    let sidecar = Sidecar::configured("services: {api: {operations: {nightly: {sla: 5s}}}}", &[]).await;
    let jobs = std::slice::from_ref(&job);
    sidecar.post("traces", &[JSON], among(jobs, 1)).await;
    assert_near("its own", measured(&sidecar, |trace| among(jobs, trace)).await, 2000.0);
    let sidecar = Sidecar::configured(OBJECTIVE, &[]).await;
    assert_near("a worker's", measured(&sidecar, |trace| json_text(&[job.clone().of(trace)])).await, 2000.0);
}

#[tokio::test]
async fn the_wait_behind_a_browser_and_a_span_that_never_ended_do_not_count() {
    let round = |trace| {
        let spans = [
            span(1, 0, "page", "fetch", CLIENT, [0, 900]).of(trace),
            span(2, 1, "api", "GET /cart", SERVER, [400, 460]).of(trace),
            request().of(trace + 1),
        ];
        let mut export = otlp_json(&spans);
        let browser = serde_json::json!({"key": "telemetry.sdk.language", "value": {"stringValue": "webjs"}});
        export["resourceSpans"][0]["resource"]["attributes"].as_array_mut().unwrap().push(browser);
        export["resourceSpans"][2]["scopeSpans"][0]["spans"][0]["endTimeUnixNano"] = "0".into();
        export.to_string()
    };
    let sidecar = Sidecar::configured("services: {api: {sla: 'mean:1s'}}", &[]).await;
    assert_near("a browser", measured(&sidecar, round).await, 60.0);
}

#[tokio::test]
async fn failures_lower_neither_a_nominal_time_nor_a_multiplier() {
    let round = |trace| {
        let refusal =
            |copy| span(1, 0, "api", "GET /cart", SERVER, [0, 1]).with("http.status_code", "503").of(trace + copy);
        let served = [request().of(trace), span(2, 1, "api", "SELECT", CLIENT, [0, 20]).of(trace)];
        json_text(&(1..=50).map(refusal).chain(served).collect::<Vec<_>>())
    };
    let sidecar = Sidecar::configured(OBJECTIVE, &[]).await;
    measured(&sidecar, round).await;
    let recent = send("GET", &format!("{}/ui/recent", sidecar.api), &[], "").await.json();
    assert_near("local time", recent["operations"][0]["local_ms"].as_f64().unwrap(), 40.0);
    assert_near("multiplier", recent["edges"][0]["multiplier"].as_f64().unwrap(), 1.0);
    for command in [&["doctor"][..], &["explain", "api"]] {
        let said = sidecar.ask(command).args(["--format", "json"]).output().unwrap().stdout;
        assert!(String::from_utf8_lossy(&said).contains("visits to api (GET /cart) failed"), "{command:?}");
    }
}

#[tokio::test]
async fn requests_that_share_a_leaked_trace_id_go_on_counting_after_it_has_settled() {
    let sidecar = Sidecar::start(&[]).await;
    let under_start_up = |id: u64, start: u64| span(id, 99, "api", "GET /cart", SERVER, [start, start + 60]);
    sidecar.post("traces", &[JSON], json_text(&[under_start_up(1, 0)])).await;
    sidecar.graph_when(|graph| graph["spans"] == 1).await;
    sidecar.post("traces", &[JSON], json_text(&[under_start_up(2, 30), under_start_up(3, 9000)])).await;
    let graph: Value = sidecar.graph_when(|graph| graph["spans"] == 2).await;
    assert_eq!((list(&graph["services"])[0]["visits"].as_u64(), warning_count(&graph, "late-spans")), (Some(2), 1));
}
