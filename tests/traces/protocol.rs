//! The receivers' answers, which decide whether a client tries again.

use opentelemetry_proto::tonic::collector::trace::v1::trace_service_client::TraceServiceClient;
use serde_json::json;
use tonic::Code;
use tonic::codec::CompressionEncoding;

use crate::harness::sidecar::{GZIP, JSON, PROTOBUF, Sidecar, grpc_path, send};
use crate::harness::spans::{self, SERVER, json_text, protobuf, shop, span};
use crate::harness::{gzip, report, warning_count};

#[derive(prost::Message)]
struct Status {
    #[prost(string, tag = "2")]
    message: String,
}

#[tokio::test]
async fn a_trace_may_arrive_in_pieces_by_every_route() {
    let (sidecar, spans) = (Sidecar::start(&["--settle", "3s"]).await, shop(1));
    let reply = sidecar.post("traces", &[PROTOBUF, GZIP], gzip(&protobuf(&spans[6..]))).await;
    assert_eq!((reply.status, reply.header("content-type"), reply.body.len()), (200, PROTOBUF.1, 0));
    let reply =
        sidecar.post("traces", &[("content-type", "Application/JSON; charset=utf-8")], json_text(&spans[4..7])).await;
    assert_eq!((reply.status, reply.header("content-type"), reply.json()), (200, JSON.1, json!({})));
    // The two ports are easily mixed up.
    for (url, part) in [(&sidecar.grpc, &spans[2..4]), (&sidecar.http, &spans[..3])] {
        let mut client =
            TraceServiceClient::connect(url.clone()).await.unwrap().send_compressed(CompressionEncoding::Gzip);
        assert_eq!(client.export(spans::request(part)).await.unwrap().into_inner().partial_success, None);
    }
    assert_eq!(sidecar.graph_when(|graph| graph["traces"] == 1).await, report(json_text(&spans), &[]));

    sidecar.post("traces", &[PROTOBUF], protobuf(&spans[2..4])).await;
    assert_eq!(sidecar.graph_when(|graph| warning_count(graph, "late-spans") == 2).await["traces"], 1);
}

#[tokio::test]
async fn empty_requests_metrics_and_logs_are_accepted() {
    let sidecar = Sidecar::start(&[]).await;
    for signal in ["traces", "metrics", "logs"] {
        assert_eq!(sidecar.post(signal, &[PROTOBUF], "").await.status, 200);
        assert_eq!(sidecar.post(signal, &[JSON], "{}").await.status, 200);
        assert_eq!(sidecar.call(&grpc_path(signal), "identity", b"").await.header("grpc-status"), "0");
    }
}

#[tokio::test]
async fn a_bad_id_costs_one_span() {
    let sidecar = Sidecar::start(&[]).await;
    let spans = [span(1, 0, "a", "good", SERVER, [0, 1]), span(0, 0, "a", "bad", SERVER, [0, 1])];
    assert_eq!(sidecar.post("traces", &[JSON], json_text(&spans)).await.json()["partialSuccess"]["rejectedSpans"], "1");
    let mut request = spans::request(&[spans[0].clone(), spans[0].clone()]);
    request.resource_spans[1].scope_spans[0].spans[0].trace_id.pop();
    let reply = TraceServiceClient::connect(sidecar.grpc.clone()).await.unwrap().export(request).await.unwrap();
    assert_eq!(reply.into_inner().partial_success.unwrap().rejected_spans, 1);
    let graph = sidecar.graph_when(|graph| graph["spans"] == 1).await;
    assert_eq!(warning_count(&graph, "invalid-spans"), 2);
}

#[tokio::test]
async fn http_refusals_have_a_status_in_the_encoding_of_the_request() {
    let sidecar = Sidecar::start(&["--max-request", "64KiB"]).await;
    let large = vec![b' '; 65 << 10];
    for (method, path, encoding, body, status, hint) in [
        ("POST", "/v1/traces", "identity", b"\n\x7f{".to_vec(), 400, "not OTLP"),
        ("POST", "/v1/traces", "gzip", b"plain".into(), 400, "gzip"),
        ("POST", "/v1/traces", "identity", large.clone(), 413, "--max-request"),
        ("POST", "/v1/logs", "gzip", gzip(&large), 413, "--max-request"),
        ("POST", "/", "identity", Vec::new(), 404, "/v1/traces"),
        ("GET", "/v1/traces", "identity", Vec::new(), 405, "POST"),
        ("POST", "/v1/traces", "zstd", b"plain".into(), 400, "zstd"),
        ("POST", "/v1/traces", "zstd", crate::harness::zstd(&large), 413, "--max-request"),
        ("POST", "/v1/traces", "br", Vec::new(), 415, "gzip and zstd"),
    ] {
        for media_type in [JSON, PROTOBUF] {
            let headers = [media_type, ("content-encoding", encoding)];
            let reply = send(method, &format!("{}{path}", sidecar.http), &headers, body.clone()).await;
            let message = match media_type {
                JSON => reply.json()["message"].to_string(),
                _ => <Status as prost::Message>::decode(&reply.body[..]).unwrap().message,
            };
            assert_eq!((reply.status, reply.header("content-type")), (status, media_type.1));
            assert!(message.contains(hint), "{message}");
        }
    }
    assert_eq!(sidecar.post("traces", &[("content-type", "text/plain")], "{}").await.status, 415);
}

#[tokio::test]
async fn grpc_refusals_are_not_retried() {
    let (sidecar, traces) = (Sidecar::start(&["--max-request", "64KiB"]).await, grpc_path("traces"));
    for (path, encoding, message, code) in [
        (traces.as_str(), "identity", b"\n\x7f".to_vec(), Code::InvalidArgument),
        (&traces, "gzip", gzip(&vec![0; 65 << 10]), Code::ResourceExhausted),
        (&traces, "snappy", b"x".into(), Code::Unimplemented),
        ("/other.Service/Export", "identity", Vec::new(), Code::Unimplemented),
    ] {
        assert_eq!(sidecar.call(path, encoding, &message).await.header("grpc-status"), (code as i32).to_string());
    }
    let large = spans::request(&[span(1, 0, "a", &"x".repeat(1 << 20), SERVER, [0, 1])]);
    let status = TraceServiceClient::connect(sidecar.grpc.clone()).await.unwrap().export(large).await.unwrap_err();
    assert_eq!((status.code(), status.details()), (Code::ResourceExhausted, &[][..]));
}

#[tokio::test]
async fn a_request_may_exceed_the_usual_limit_of_grpc() {
    let sidecar = Sidecar::start(&[]).await;
    let large = spans::request(&[span(1, 0, "a", &"x".repeat(6 << 20), SERVER, [0, 1])]);
    TraceServiceClient::connect(sidecar.grpc.clone()).await.unwrap().export(large).await.unwrap();
    assert_eq!(sidecar.graph_when(|graph| graph["spans"] == 1).await["operations"][0]["name"], "x".repeat(256));
}

#[tokio::test]
async fn only_pages_of_listed_origins_may_send() {
    const LISTED: &str = "https://shop.example";
    let sidecar = Sidecar::start(&["--cors-origin", LISTED]).await;
    let asks = [("origin", LISTED), ("access-control-request-headers", "content-type,x-key")];
    let preflight = send("OPTIONS", &format!("{}/v1/traces", sidecar.http), &asks, "").await;
    assert_eq!(preflight.header("access-control-allow-methods"), "POST");
    assert_eq!(preflight.header("access-control-allow-headers"), "content-type,x-key");
    for reply in [preflight, sidecar.post("traces", &[JSON, ("origin", LISTED)], "{}").await] {
        let headers = ["access-control-allow-origin", "access-control-allow-credentials", "vary"];
        assert_eq!((reply.status / 100, headers.map(|name| reply.header(name))), (2, [LISTED, "true", "Origin"]));
    }
    let reply = sidecar.post("traces", &[JSON, ("origin", "https://other.example")], "{}").await;
    assert_eq!((reply.status, reply.header("access-control-allow-origin")), (403, ""));
}
