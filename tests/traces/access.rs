//! TLS and the bearer token, and what the API lets anyone do.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::backend::{Backend, Fault};
use crate::harness::sidecar::{JSON, PROTOBUF, Sidecar, grpc_path, send};
use crate::harness::{eventually, printed, python, refusal, trimtab, warning_count};

const TOKEN: &str = "0pen-Sesame";

/// A token, as an editor on Windows saves it, and a certificate with its key.
struct Keys(TempDir);

impl Keys {
    fn new() -> Self {
        let (keys, made) =
            (Self(TempDir::new().unwrap()), rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
        fs::write(keys.path("token"), format!("\u{feff}{TOKEN}\r\n")).unwrap();
        fs::write(keys.path("cert"), made.cert.pem()).unwrap();
        fs::write(keys.path("key"), made.signing_key.serialize_pem()).unwrap();
        keys
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }
}

#[tokio::test]
async fn the_token_guards_every_route_but_health_and_can_be_replaced() {
    let keys = Keys::new();
    let sidecar = Sidecar::start(&["--token-file", &keys.path("token")]).await;
    let (graph, grpc) = (format!("{}/api/v1/graph", sidecar.api), sidecar.grpc.clone() + &grpc_path("traces"));
    let answers = async |credentials: &str| {
        let header = ("authorization", credentials);
        let call = send("POST", &grpc, &[header, ("content-type", "application/grpc")], vec![0; 5]).await;
        let (post, get) =
            (sidecar.post("logs", &[header, PROTOBUF], "").await, send("GET", &graph, &[header], "").await);
        (call.header("grpc-status").parse::<u8>().unwrap(), post.status, get.status)
    };
    for wrong in ["", TOKEN, "Bearer ", "Bearer 0pen", "Bearer 0pen-sesame", "Basic 0pen-Sesame"] {
        assert_eq!(answers(wrong).await, (16, 401, 401), "{wrong}");
    }
    assert_eq!(answers("bearer 0pen-Sesame").await, (0, 200, 200));
    assert_eq!(sidecar.post("traces", &[JSON], "{}").await.header("www-authenticate"), "Bearer");
    let report = send("GET", &graph, &[("authorization", "Bearer 0pen-Sesame")], "").await.json();
    assert_eq!(warning_count(&report, "unauthorized"), 13);
    printed(sidecar.ask(&["healthcheck"]).output().unwrap());
    assert!(String::from_utf8_lossy(&sidecar.ask(&["status"]).output().unwrap().stderr).contains("--token-file"));

    fs::write(keys.path("token"), "").unwrap();
    sidecar.signal("HUP");
    sidecar.logs("the old token and certificate stay in force").await;
    assert_eq!((answers("Bearer 0pen-Sesame").await.0, answers("Bearer ").await.0), (0, 16));
    fs::write(keys.path("token"), "second").unwrap();
    sidecar.signal("HUP");
    eventually("the new token", async || (answers("Bearer second").await == (0, 200, 200)).then_some(())).await;
    assert_eq!(answers("Bearer 0pen-Sesame").await, (16, 401, 401));
    assert!(!sidecar.log().contains(TOKEN));
}

#[tokio::test]
async fn a_real_sdk_and_the_commands_speak_tls() {
    let (keys, stranger, backend) = (Keys::new(), Keys::new(), Backend::up([]));
    let [token, cert, key] = ["token", "cert", "key"].map(|name| keys.path(name));
    let flags = ["--token-file", &token, "--tls-cert", &cert, "--tls-key", &key, "--forward", &backend.url()];
    let sidecar = Sidecar::start(&flags).await;
    let [grpc, http] = [&sidecar.grpc, &sidecar.http].map(|url| url.replace("http:", "https:"));
    let variables = [
        ("GRPC_ENDPOINT", grpc.as_str()),
        ("HTTP_ENDPOINT", &http),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", &cert),
        ("OTEL_EXPORTER_OTLP_HEADERS", &format!("authorization=Bearer%20{TOKEN}")),
    ];
    python("send.py", &variables).await;
    eventually("all 16 requests", async || (backend.received().len() == 16).then_some(())).await;
    assert!(backend.received().iter().all(|request| !request.headers.contains_key("authorization")));

    let status = printed(
        sidecar.ask(&["status", "--format", "json", "--token-file", &token, "--tls-cert", &cert]).output().unwrap(),
    );
    assert_eq!(status.parse::<Value>().unwrap()["observe"], true);
    for flags in [&[][..], &["--tls-cert", &stranger.path("cert")]] {
        let refused = sidecar.ask(&[&["healthcheck"], flags].concat()).output().unwrap();
        assert!(!refused.status.success() && String::from_utf8_lossy(&refused.stderr).contains("--tls-cert"));
    }
    sidecar.logs("does its URL have https?").await;
}

#[test]
fn keys_that_cannot_be_used_stop_the_start() {
    let (keys, other) = (Keys::new(), Keys::new());
    let [token, cert, key, absent] = ["token", "cert", "key", "absent"].map(|name| keys.path(name));
    for (flags, hint) in [
        (&["--token-file", &absent][..], "No such file"),
        (&["--token-file", &key], "one word"),
        (&["--tls-cert", &cert], "--tls-key"),
        (&["--tls-cert", &token, "--tls-key", &key], "no certificate"),
        (&["--tls-cert", &cert, "--tls-key", &cert], "no private key"),
        (&["--tls-cert", &cert, "--tls-key", &other.path("key")], "that of the first certificate"),
    ] {
        let message = refusal(Sidecar::command(&keys.0, flags).output().unwrap());
        assert!(message.contains(hint) && !message.contains("BEGIN"), "{message}");
    }
}

#[tokio::test]
async fn the_api_only_reads_and_serves_no_name_as_a_page() {
    let sidecar = Sidecar::start(&[]).await;
    for path in ["/", "/healthz", "/api/v1/services", "/api/v1/graph?format=html", "/metrics"] {
        let url = format!("{}{path}", sidecar.api);
        for method in ["POST", "PUT", "PATCH", "DELETE"] {
            assert_eq!(send(method, &url, &[JSON], "{}").await.status, 405, "{method} {path}");
        }
        let reply = send("GET", &url, &[], "").await;
        assert_eq!((reply.status, reply.header("x-content-type-options")), (200, "nosniff"));
        assert_eq!(reply.header("content-type").contains("html"), path == "/");
        assert!(reply.header("content-security-policy").starts_with("default-src 'self';"));
    }
}

#[test]
fn every_port_is_on_loopback_by_default() {
    let help = printed(trimtab().args(["run", "--help"]).output().unwrap());
    let help = help.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!((4317..=4319).all(|port| help.contains(&format!("[default: 127.0.0.1:{port}]"))), "{help}");
}

#[tokio::test]
async fn neither_a_bad_request_nor_a_backends_echo_is_quoted_in_the_log() {
    let echo = Fault::Answer(200, &[("grpc-status", "16"), ("grpc-message", "hunter2 is no valid key")]);
    let backend = Backend::up([echo]);
    let flags = ["--forward", &backend.url(), "--forward-protocol", "grpc", "--forward-header", "key=hunter2"];
    let sidecar = Sidecar::start(&flags).await;
    assert_eq!(sidecar.post("traces", &[JSON], r#""hunter2""#).await.status, 400);
    sidecar.post("metrics", &[JSON], r#"{"resourceMetrics": "hunter2"}"#).await;
    sidecar.post("traces", &[PROTOBUF], "").await;
    for line in ["not OTLP JSON", "no protobuf form", "gRPC status 16"] {
        sidecar.logs(line).await;
    }
    assert!(!sidecar.log().contains("hunter2"));
}
