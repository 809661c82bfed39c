//! A socket proxy before the real engine. It passes only the calls that the docs list, and injects faults.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use axum::body::Body;
use http_body_util::{BodyExt, Full};
use hyper::body::{Bytes, Incoming};
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;
use serde_json::{Map, Value};
use tempfile::TempDir;
use tokio::net::{UnixListener, UnixStream};
use tokio::runtime::Runtime;
use tokio::sync::{Notify, watch};

use super::ROOT;

/// Such as `POST /containers/ID/update`, and the id that it was for.
pub struct Call {
    name: String,
    pub container: String,
}

impl Call {
    pub fn is_update(&self) -> bool {
        self.name == "POST /containers/ID/update"
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Pass,
    /// Until the next rule, or until the client gives up.
    Hold,
    Fail,
    Garble,
    Disconnect,
    /// The engine carries it out, and the client never hears so.
    LoseAnswer,
}

type Rule = Arc<dyn Fn(&Call) -> Verdict + Send + Sync>;

struct Shared {
    rule: watch::Sender<Rule>,
    cut: Notify,
    docs: String,
    passes_weights: bool,
    forbidden: Mutex<Vec<String>>,
}

pub struct Proxy {
    shared: Arc<Shared>,
    _runtime: Runtime,
    folder: TempDir,
}

impl Proxy {
    pub fn start() -> Self {
        Self::new(true)
    }

    /// Passes only what release 0.1.0 sent.
    pub fn refusing_weights() -> Self {
        Self::new(false)
    }

    fn new(passes_weights: bool) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let shared = Arc::new(Shared {
            rule: watch::Sender::new(Arc::new(|_: &Call| Verdict::Pass) as Rule),
            cut: Notify::new(),
            docs: fs::read_to_string(format!("{ROOT}/docs/safety.md")).unwrap(),
            passes_weights,
            forbidden: Mutex::default(),
        });
        let (folder, serving) = (TempDir::new().unwrap(), shared.clone());
        let listener = runtime.block_on(async { UnixListener::bind(folder.path().join("engine.sock")).unwrap() });
        // Root in the image has no capabilities, and so no way into another user's socket.
        fs::set_permissions(folder.path().join("engine.sock"), Permissions::from_mode(0o666)).unwrap();
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                tokio::spawn(converse(stream, serving.clone()));
            }
        });
        Self { shared, _runtime: runtime, folder }
    }

    pub fn socket(&self) -> PathBuf {
        self.folder.path().join("engine.sock")
    }

    pub fn rule(&self, rule: impl Fn(&Call) -> Verdict + Send + Sync + 'static) {
        self.shared.rule.send_replace(Arc::new(rule));
    }

    pub fn mend(&self) {
        self.rule(|_| Verdict::Pass);
    }

    /// Closes every connection, that of the events too.
    pub fn cut(&self) {
        self.shared.cut.notify_waiters();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let forbidden = self.shared.forbidden.lock().unwrap();
        assert!(
            forbidden.is_empty() || std::thread::panicking(),
            "calls that the docs do not list, or that name no version: {forbidden:?}"
        );
    }
}

async fn converse(stream: UnixStream, shared: Arc<Shared>) {
    let service = hyper::service::service_fn(|request| answer(request, shared.clone()));
    tokio::select! {
        _ = hyper::server::conn::http1::Builder::new().serve_connection(TokioIo::new(stream), service) => {}
        () = shared.cut.notified() => {}
    }
}

async fn answer(request: Request<Incoming>, shared: Arc<Shared>) -> Result<Response<Body>> {
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let mut parts: Vec<_> = head.uri.path().split('/').filter(|part| !part.starts_with("v1.")).collect();
    let container = if parts.len() > 3 { std::mem::replace(&mut parts[2], "ID") } else { "" }.to_owned();
    let call = Call { name: format!("{} {}", head.method, parts.join("/")), container };

    let fields = serde_json::from_slice::<Map<String, Value>>(&body).unwrap_or_default();
    let is_listed = shared.docs.contains(&format!("| `{}` |", call.name));
    let is_versioned = head.uri.path().starts_with("/v1.") || call.name == "GET /version";
    let reply = |status: u16, text: &'static str| Ok(Response::builder().status(status).body(Body::from(text))?);
    if !is_listed
        || !is_versioned
        || fields.keys().any(|field| !["NanoCpus", "CpuQuota", "CpuShares"].contains(&field.as_str()))
    {
        shared.forbidden.lock().unwrap().push(format!("{} {fields:?}", call.name));
        return reply(403, "forbidden");
    }
    if fields.contains_key("CpuShares") && !shared.passes_weights {
        return reply(403, "forbidden");
    }
    let mut rules = shared.rule.subscribe();
    loop {
        let verdict = rules.borrow_and_update()(&call);
        match verdict {
            Verdict::Pass => return pass(Request::from_parts(head, Full::new(body))).await,
            Verdict::Hold => rules.changed().await?,
            Verdict::Fail => return reply(500, r#"{"message": "injected fault"}"#),
            Verdict::Garble => return reply(200, "<html>"),
            Verdict::Disconnect => bail!("injected fault"),
            Verdict::LoseAnswer => {
                // In a task of its own, so that it lands even if the client dies.
                tokio::spawn(pass(Request::from_parts(head, Full::new(body)))).await??;
                bail!("injected fault");
            }
        }
    }
}

async fn pass(mut request: Request<Full<Bytes>>) -> Result<Response<Body>> {
    let host = std::env::var("DOCKER_HOST").unwrap_or_default();
    let engine = UnixStream::connect(host.strip_prefix("unix://").unwrap_or("/var/run/docker.sock")).await?;
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(engine)).await?;
    tokio::spawn(connection);
    *request.uri_mut() = request.uri().path_and_query().unwrap().as_str().parse()?;
    Ok(sender.send_request(request).await?.map(Body::new))
}
