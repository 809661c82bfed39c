//! `explain`, `doctor` and `status --watch`, on traces alone.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::Value;

use crate::harness::sidecar::{PROTOBUF, Sidecar, send};
use crate::harness::spans::{CLIENT, SERVER, Span, protobuf, span};
use crate::harness::{eventually, list, printed, refusal, trimtab};

async fn sidecar_with_traces(yaml: &str, spans: &[Span]) -> Sidecar {
    let sidecar = Sidecar::configured(yaml, &[]).await;
    let (url, mut round) = (format!("{}/ui/overview", sidecar.api), 0);
    eventually("the controller to have the traces", async || {
        round += 1;
        let fresh: Vec<_> = spans.iter().map(|span| span.clone().of(round << 64 | span.trace)).collect();
        sidecar.post("traces", &[PROTOBUF], protobuf(&fresh)).await;
        let overview = send("GET", &url, &[], "").await.json();
        let is_measured = |service: &Value| service["measured_ms"].is_number();
        let services = list(&overview["live"]["services"]);
        let has_objectives = services.is_empty() != yaml.contains("sla");
        (!list(&overview["parts"]).is_empty() && has_objectives && services.iter().all(is_measured)).then_some(())
    })
    .await;
    sidecar
}

/// `front` calls `back` and `side` in parallel, and `back` a database. Takes the times of `back` and of the database.
fn request(own: u64, database: u64) -> Vec<Span> {
    vec![
        span(1, 0, "front", "GET", SERVER, [0, 10 + own + database]),
        span(2, 1, "back", "GET", SERVER, [5, 5 + own + database]),
        span(3, 2, "back", "SELECT", CLIENT, [5, 5 + database]).with("db.system", "postgresql"),
        span(4, 1, "side", "GET", SERVER, [5, 190]),
    ]
}

#[tokio::test]
async fn explain_names_what_is_to_blame() {
    for (objective, times, service, verdict, phrase) in [
        ("1s", [150, 50], "front", "met", "needs no more CPU"),
        ("100ms", [150, 50], "front", "elsewhere", "would not help: its callee back takes 71%"),
        ("100ms", [150, 50], "side", "elsewhere", "would not help: back takes 71%"),
        ("100ms", [20, 180], "back", "elsewhere", "the external postgresql takes 86%"),
    ] {
        let sidecar =
            sidecar_with_traces(&format!("services: {{front: {{sla: {objective}}}}}"), &request(times[0], times[1]))
                .await;
        let answer: Value =
            printed(sidecar.ask(&["explain", service, "--format", "json"]).output().unwrap()).parse().unwrap();
        assert!(answer["verdict"] == verdict && answer["summary"].as_str().unwrap().contains(phrase), "{answer}");
        let text = printed(sidecar.ask(&["explain", "front"]).output().unwrap());
        assert!(["Objective", "Budget", "Measured", "Calls"].iter().all(|topic| text.contains(topic)), "{text}");
        assert!(refusal(sidecar.ask(&["explain", "bakc"]).output().unwrap()).contains("did you mean `back`?"));
    }
}

#[tokio::test]
async fn a_404_from_what_is_not_the_api_is_no_unknown_service() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut connection in server.incoming().flatten() {
            BufReader::new(&connection).lines().map_while(Result::ok).find(String::is_empty);
            _ = connection.write_all(b"HTTP/1.1 404 Not Found\r\nconnection: close\r\n\r\nthere is no service here");
        }
    });
    let output = trimtab().args(["explain", "web", "--http", &address]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("answered 404"));
}

#[tokio::test]
async fn doctor_finds_the_faults_of_traces() {
    let faults = |sidecar: &Sidecar| {
        let output = sidecar.ask(&["doctor", "--format", "json"]).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        let report: Value = serde_json::from_slice(&output.stdout).unwrap();
        let faults: Vec<_> = list(&report["findings"]).iter().filter(|each| each["severity"] == "fault").collect();
        assert!(faults[0]["check"] == "engine" && faults[0]["message"].as_str().unwrap().contains("mount its socket"));
        faults[1..]
            .iter()
            .map(|each| format!("{} {} {}", each["check"], each["message"], each["cure"]))
            .collect::<Vec<_>>()
    };
    let found = faults(&Sidecar::start(&[]).await);
    assert!(found.len() == 2 && found[0].contains("OTEL_EXPORTER_OTLP_ENDPOINT") && found[1].contains("trimtab.sla"));

    // After a restart, the exporters' backlogs hold different halves of different traces.
    let halves = vec![
        span(1, 0, "front", "GET", SERVER, [0, 9]),
        span(2, 1, "front", "GET", CLIENT, [1, 8]).with("server.address", "back"),
        span(3, 2, "back", "GET", SERVER, [2, 7]).of(7),
    ];
    let [root, call] = [span(1, 0, "front", "GET", SERVER, [0, 9]), span(2, 1, "front", "GET", CLIENT, [1, 8])];
    let cut = vec![root.clone(), call.with("server.address", "back"), span(1, 0, "back", "GET", SERVER, [2, 7]).of(7)];
    let orphaned = vec![root, span(3, 9, "front", "GET", CLIENT, [1, 8])];
    for (yaml, spans, expected) in [
        ("services: {front: {sla: 1s}}", request(150, 50), None),
        ("services: {front: {sla: 1s}}", cut, Some("front to back lose their trace")),
        ("services: {front: {sla: 1s}}", halves, None),
        ("services: {front: {sla: 1s}}", orphaned, Some("a parent that never arrived")),
        ("{}", request(150, 50), Some("Label front, where requests enter")),
    ] {
        let found = faults(&sidecar_with_traces(yaml, &spans).await);
        let is_right = expected.map_or(found.is_empty(), |phrase| found.len() == 1 && found[0].contains(phrase));
        assert!(is_right, "{found:?}");
    }
}

#[tokio::test]
async fn a_watch_outlasts_the_sidecar_and_ends_with_its_reader() {
    let mut sidecar = Sidecar::start(&[]).await;
    let mut watch = sidecar.ask(&["status", "--watch", "--format", "json"]).stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut reports = lines.map(|line| line.unwrap().parse::<Value>().unwrap());
    assert!(reports.by_ref().take(2).all(|report| report["observe"] == true));
    sidecar.stop().await;
    assert!(reports.any(|report| report["error"].is_string()));
    drop(reports);
    assert!(watch.wait().unwrap().success());
}
