//! `trimtab run --observe` on ports of its own, with no Docker engine, and a client for it.

use std::fs::{self, File};
use std::process::{Child, Command};

use axum::body::Bytes;
use axum::http::{HeaderMap, Request};
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use serde_json::Value;
use tempfile::TempDir;

use super::{eventually, spans, trimtab};

pub const JSON: (&str, &str) = ("content-type", "application/json");
pub const PROTOBUF: (&str, &str) = ("content-type", "application/x-protobuf");
pub const GZIP: (&str, &str) = ("content-encoding", "gzip");
pub const ZSTD: (&str, &str) = ("content-encoding", "zstd");

pub struct Reply {
    pub status: u16,
    /// With the trailers.
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Reply {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

pub async fn send(method: &str, url: &str, headers: &[(&str, &str)], body: impl Into<Bytes>) -> Reply {
    let is_grpc = headers.contains(&("content-type", "application/grpc"));
    let client = Client::builder(TokioExecutor::new()).http2_only(is_grpc).build_http();
    let request = Request::builder().method(method).uri(url);
    let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let (head, body) = client.request(request.body(Full::new(body.into())).unwrap()).await.unwrap().into_parts();
    let (mut headers, body) = (head.headers, body.collect().await.unwrap());
    headers.extend(body.trailers().cloned().unwrap_or_default());
    Reply { status: head.status.as_u16(), headers, body: body.to_bytes() }
}

/// Takes `traces`, `metrics` or `logs`.
pub fn grpc_path(signal: &str) -> String {
    let service = match signal {
        "traces" => "trace.v1.Trace",
        "metrics" => "metrics.v1.Metrics",
        _ => "logs.v1.Logs",
    };
    format!("/opentelemetry.proto.collector.{service}Service/Export")
}

pub struct Sidecar {
    child: Child,
    folder: TempDir,
    /// These are URLs.
    pub grpc: String,
    pub http: String,
    pub api: String,
}

impl Sidecar {
    pub fn command(folder: &TempDir, flags: &[&str]) -> Command {
        let mut command = trimtab();
        command.args(["run", "--observe"]).args(flags).env("TRIMTAB_SETTLE", "1s");
        command.envs(["TRIMTAB_OTLP_GRPC", "TRIMTAB_OTLP_HTTP", "TRIMTAB_HTTP"].map(|name| (name, "127.0.0.1:0")));
        command.env("DOCKER_HOST", format!("unix://{}/no-engine.sock", folder.path().display()));
        command.env("TRIMTAB_STATE_DIR", folder.path());
        command
    }

    pub async fn start(flags: &[&str]) -> Self {
        Self::start_with(flags, &[]).await
    }

    /// With this configuration file.
    pub async fn configured(yaml: &str, flags: &[&str]) -> Self {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, yaml).unwrap();
        Self::start_with(flags, &[("TRIMTAB_CONFIG", file.path().to_str().unwrap())]).await
    }

    pub async fn start_with(flags: &[&str], variables: &[(&str, &str)]) -> Self {
        let folder = TempDir::new().unwrap();
        let log = File::create(folder.path().join("log")).unwrap();
        let child = Self::command(&folder, flags).envs(variables.iter().copied()).stderr(log).spawn();
        let [grpc, http, api] = Default::default();
        let mut sidecar = Self { child: child.unwrap(), folder, grpc, http, api };
        [sidecar.grpc, sidecar.http, sidecar.api] = eventually("the sidecar to listen", async || {
            assert!(sidecar.child.try_wait().unwrap().is_none(), "it has stopped");
            let log = sidecar.log();
            let url = |what| {
                Some(format!("http://{}", log.split_once(&format!("serving {what} on "))?.1.split_once(['\n', '"'])?.0))
            };
            Some([url("OTLP over gRPC")?, url("OTLP over HTTP")?, url("the API")?])
        })
        .await;
        sidecar
    }

    /// A command that asks this sidecar, and has no engine either.
    pub fn ask(&self, arguments: &[&str]) -> Command {
        let mut command = trimtab();
        command.args(arguments).args(["--http", &self.api]);
        command.env("DOCKER_HOST", format!("unix://{}/no-engine.sock", self.folder.path().display()));
        command
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub async fn logs(&self, text: &str) {
        eventually(text, async || self.log().contains(text).then_some(())).await;
    }

    pub async fn post(&self, signal: &str, headers: &[(&str, &str)], body: impl Into<Bytes>) -> Reply {
        send("POST", &format!("{}/v1/{signal}", self.http), headers, body).await
    }

    /// `message` is in this encoding already.
    pub async fn call(&self, path: &str, encoding: &str, message: &[u8]) -> Reply {
        let frame = [vec![u8::from(encoding != "identity")], spans::prefixed(message)].concat();
        let headers = [("content-type", "application/grpc"), ("grpc-encoding", encoding)];
        send("POST", &format!("{}{path}", self.grpc), &headers, frame).await
    }

    /// Without the controller's advice to set an objective, which comes at its own pace.
    pub async fn graph_when(&self, holds: impl Fn(&Value) -> bool) -> Value {
        let url = format!("{}/api/v1/graph", self.api);
        let mut graph =
            eventually("the graph", async || Some(send("GET", &url, &[], "").await.json()).filter(&holds)).await;
        graph["warnings"].as_array_mut().unwrap().retain(|warning| warning["code"] != "no-objective");
        graph
    }

    pub fn signal(&self, name: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{name} {}", self.child.id())]).status().unwrap().success()
        );
    }

    /// Sends SIGTERM, and tells whether it then exited 0.
    pub async fn stop(&mut self) -> bool {
        self.signal("TERM");
        eventually("the sidecar to stop", async || self.child.try_wait().unwrap()).await.success()
    }
}

impl Drop for Sidecar {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.log());
        }
        self.child.kill().ok();
        self.child.wait().ok();
    }
}
