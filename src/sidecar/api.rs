//! The HTTP API. It only reads.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{Query, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Json, Response};
use axum::routing::get;
use clap::ValueEnum;
use http_body_util::{BodyExt, Full};
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use serde::Deserialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use trimtab_collector::live::Reader;
use trimtab_collector::serve::{Access, Handler, Reply, Server};
use trimtab_law::declared;

use super::board::{Board, Split};
use crate::failure::{Failure, Outcome};
use crate::report::{Findings, Format};

const INDEX: &str = "trimtab\n\n/healthz\n/api/v1/services\n/api/v1/graph\n/api/v1/graph?format=text\n";
const MAX_CONNECTIONS: usize = 64;
/// A report of the largest graph takes tens of megabytes, from when it is begun until it has been sent.
const MAX_REPORTS: usize = 2;
const WAIT_FOR_REPORT: Duration = Duration::from_secs(3);

#[derive(Clone)]
struct Sources {
    board: Arc<Board>,
    traces: Reader,
    reports: Arc<Semaphore>,
}

pub fn server(board: Arc<Board>, traces: Reader, access: Access) -> Server {
    let sources = Sources { board, traces, reports: Arc::new(Semaphore::new(MAX_REPORTS)) };
    let service = TowerToHyperService::new(router(sources, access.clone()));
    let handler: Handler = Arc::new(move |request| {
        let response = service.call(request);
        Box::pin(async move {
            let Ok(response) = response.await;
            let (mut head, body) = response.into_parts();
            // Names come from spans, so a browser must never take an answer for a page.
            head.headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
            let body = body.collect().await.map(|body| body.to_bytes()).unwrap_or_default();
            Reply::from_parts(head, Full::new(body).boxed())
        })
    });
    Server::new(handler, access, MAX_CONNECTIONS)
}

fn router(sources: Sources, access: Access) -> Router {
    Router::new()
        .route("/", get(INDEX))
        .route("/api/v1/services", get(services))
        .route("/api/v1/graph", get(graph))
        .fallback((StatusCode::NOT_FOUND, "this is trimtab's API; / lists its routes, and OTLP has ports of its own\n"))
        .layer(middleware::from_fn_with_state(access, ask_for_token))
        // It tells no secret, and probes seldom can send a token.
        .route("/healthz", get(health))
        .with_state(sources)
}

async fn ask_for_token(State(access): State<Access>, request: Request, next: Next) -> Response {
    const ADVICE: &str = "this needs the sidecar's bearer token; trimtab's commands take it with --token-file\n";
    if access.admits(request.headers()) {
        return next.run(request).await;
    }
    (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], ADVICE).into_response()
}

async fn health(State(sources): State<Sources>) -> (StatusCode, String) {
    match sources.board.stopping.get() {
        None => (StatusCode::OK, "ok\n".into()),
        Some(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("stopping: {why}\n")),
    }
}

async fn services(State(sources): State<Sources>) -> Response {
    Json(&*sources.board.services.read()).into_response()
}

#[derive(Deserialize)]
struct GraphQuery {
    format: Option<String>,
}

async fn graph(State(sources): State<Sources>, Query(query): Query<GraphQuery>) -> Response {
    let Ok(format) = Format::from_str(query.format.as_deref().unwrap_or("json"), true) else {
        let known = Format::value_variants().iter().filter_map(ValueEnum::to_possible_value);
        let known: Vec<_> = known.map(|value| value.get_name().to_owned()).collect();
        return (StatusCode::BAD_REQUEST, format!("the formats are {}\n", known.join(", "))).into_response();
    };
    let kind = if format == Format::Json { "application/json" } else { "text/plain; charset=utf-8" };
    let Ok(Ok(turn)) = tokio::time::timeout(WAIT_FOR_REPORT, sources.reports.clone().acquire_owned()).await else {
        return (StatusCode::SERVICE_UNAVAILABLE, "other reports are under way; try again\n").into_response();
    };
    let report = tokio::task::spawn_blocking(move || Ok(Report::new(render(&sources, format)?, turn))).await;
    match report.map_err(Failure::failed).flatten() {
        Ok(report) => ([(header::CONTENT_TYPE, kind)], Bytes::from_owner(report)).into_response(),
        Err(failure) => (StatusCode::INTERNAL_SERVER_ERROR, format!("{failure}\n")).into_response(),
    }
}

/// It keeps its turn for as long as it is in memory.
struct Report {
    text: String,
    _turn: OwnedSemaphorePermit,
}

impl Report {
    fn new(mut text: String, turn: OwnedSemaphorePermit) -> Self {
        text.truncate(text.trim_end().len());
        text.push('\n');
        Self { text, _turn: turn }
    }
}

impl AsRef<[u8]> for Report {
    fn as_ref(&self) -> &[u8] {
        self.text.as_bytes()
    }
}

/// The totals since the start, beside the nominal times, objectives and set points that are steered by now.
fn render(sources: &Sources, format: Format) -> Outcome<String> {
    let (measured, split) = (sources.traces.graph(), sources.board.split.read());
    let Split { model: steered, budgets, settings } = &*split;
    let mut model = declared::merge(&measured, settings, &Default::default());
    for operation in &mut model.graph.operations {
        if let Ok(at) = steered.graph.operations.binary_search_by(|each| each.id.cmp(&operation.id)) {
            (operation.local, operation.wait) = (steered.graph.operations[at].local, steered.graph.operations[at].wait);
        }
    }
    model.objectives.extend(steered.objectives.clone());
    // Disagreements with the declared graph count as they are now, and not as they were on average.
    model.graph.warnings.clone_from(&measured.warnings);
    let is_new = |code| measured.warnings.iter().all(|warning| warning.code != code);
    model.graph.warnings.extend(steered.graph.warnings.iter().filter(|warning| is_new(warning.code)).cloned());
    Findings { measured: &measured, model: &model, budgets, settings }.render(format)
}
