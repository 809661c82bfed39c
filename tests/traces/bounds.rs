//! Past each limit on input comes a refusal or a counted drop, and the next good request is taken.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::harness::sidecar::{GZIP, JSON, PROTOBUF, Sidecar};
use crate::harness::spans::{SERVER, Span, protobuf, shop, span};
use crate::harness::{eventually, gzip, list, warning_count};

/// It allows requests of 8 MiB, 128 connections to a port, and 262 services.
const MIN_CAP: [&str; 2] = ["--max-memory", "128MiB"];

async fn connect(sidecar: &Sidecar, opening: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(sidecar.http.trim_start_matches("http://")).await.unwrap();
    // It may be refused before the end.
    stream.write_all(opening).await.ok();
    stream
}

fn head(body_bytes: usize) -> Vec<u8> {
    format!(
        "POST /v1/traces HTTP/1.1\r\nhost: a\r\ncontent-type: {}\r\ncontent-length: {body_bytes}\r\n\r\n",
        PROTOBUF.1
    )
    .into()
}

async fn status(stream: &mut TcpStream) -> String {
    let mut reply = Vec::new();
    while !reply.ends_with(b"\r\n\r\n") {
        reply.push(stream.read_u8().await.unwrap());
    }
    String::from_utf8_lossy(&reply[9..12]).into()
}

#[tokio::test]
async fn bombs_deep_nesting_and_long_headers_are_refused() {
    let sidecar = Sidecar::start(&MIN_CAP).await;
    let bomb = gzip(&vec![0; 1 << 20]).repeat(1000);
    assert_eq!(sidecar.post("traces", &[PROTOBUF, GZIP], bomb).await.status, 413);
    let nested = format!(r#"{{"resourceSpans": {}"#, "[".repeat(1 << 20));
    assert_eq!(sidecar.post("traces", &[JSON], nested).await.status, 400);
    // A group that opens a million times, and never closes.
    assert_eq!(sidecar.post("traces", &[PROTOBUF], vec![0x13; 1 << 20]).await.status, 400);
    let many =
        sidecar.post("traces", &[PROTOBUF], protobuf(&[span(1, 0, "a", "b", SERVER, [0, 1])]).repeat(60_000)).await;
    assert!(many.status == 413 && String::from_utf8_lossy(&many.body).contains("more spans than fit"));
    let long = format!("POST /v1/traces HTTP/1.1\r\nx: {}", "x".repeat(33 << 10));
    assert_eq!(status(&mut connect(&sidecar, long.as_bytes()).await).await, "431");

    assert_eq!(sidecar.post("traces", &[PROTOBUF], protobuf(&shop(1))).await.status, 200);
    assert_eq!(warning_count(&sidecar.graph_when(|graph| graph["traces"] == 1).await, "bad-requests"), 4);
}

#[tokio::test]
async fn clients_that_never_finish_give_way_to_those_that_do() {
    let sidecar = Sidecar::start(&MIN_CAP).await;
    let mut regular = connect(&sidecar, &head(0)).await;
    assert_eq!(status(&mut regular).await, "200");
    let mut stalled = Vec::new();
    for opening in [&b""[..], b"POST /v1/tr", &head(100)].repeat(100) {
        stalled.push(connect(&sidecar, opening).await);
    }
    sidecar.graph_when(|graph| warning_count(graph, "closed-connections") == 301 - 128).await;
    regular.write_all(&head(0)).await.unwrap();
    assert_eq!(status(&mut regular).await, "200");
    assert_eq!(sidecar.post("traces", &[PROTOBUF], "").await.status, 200);
}

#[tokio::test]
async fn requests_under_way_share_one_bound_and_give_it_back() {
    let sidecar = Sidecar::start(&MIN_CAP).await;
    let (unfinished, mut stalled) = ([head(8 << 20), vec![0; 7 << 20]].concat(), Vec::new());
    for _ in 0..3 {
        stalled.push(connect(&sidecar, &unfinished).await);
    }
    let post = async || sidecar.post("logs", &[PROTOBUF], vec![0; 4 << 20]).await.status;
    // If the probe comes between their bytes, it is one of them that is refused.
    eventually("a refusal", async || {
        post().await;
        (warning_count(&sidecar.graph_when(|_| true).await, "overloaded") > 0).then_some(())
    })
    .await;
    drop(stalled);
    eventually("room again", async || (post().await == 200).then_some(())).await;
}

#[tokio::test]
async fn services_beyond_the_limit_are_counted_together() {
    let sidecar = Sidecar::start(&MIN_CAP).await;
    let of_service = |at: u64| span(at, 0, &format!("service-{at}"), "work", SERVER, [0, 1]);
    sidecar.post("traces", &[PROTOBUF], protobuf(&(1..=300).map(of_service).collect::<Vec<Span>>())).await;
    let graph = sidecar.graph_when(|graph| graph["spans"] == 300).await;
    assert_eq!((list(&graph["services"]).len(), warning_count(&graph, "too-many-names")), (263, 38));
}
