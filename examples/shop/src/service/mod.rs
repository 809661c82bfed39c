//! The shop's services. Each is one thread that serves one route, so requests queue for its CPU.

mod plan;
mod telemetry;

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use axum::Router;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, Method, StatusCode};
use axum::routing::{get, put};
use axum::serve::ListenerExt;
use cpu_time::ThreadTime;
use opentelemetry::Context;
use serde::Deserialize;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

pub use self::plan::Role;
use self::telemetry::Telemetry;
use crate::http::Client;

const PORT: u16 = 8080;
/// Well inside the 10 s that Docker allows before it kills.
const LAST_EXPORT: Duration = Duration::from_millis(500);

/// What `PUT /slow` adds to each request.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Slowness {
    sleep_ms: u16,
    burn_ms: u16,
}

struct Service {
    role: Role,
    client: Client,
    telemetry: Telemetry,
    slowness: Mutex<Slowness>,
}

/// Serves until SIGTERM or SIGINT.
pub fn serve(role: Role, background_cpus: f64) -> Result<()> {
    ensure!((0.0..=1.0).contains(&background_cpus), "--background-cpus must be from 0 to 1");
    if background_cpus > 0.0 {
        std::thread::spawn(move || compute_steadily(background_cpus));
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    // The gRPC exporter needs a runtime around it, and the HTTP one must not be built inside a task.
    let telemetry = {
        let _entered = runtime.enter();
        Telemetry::from_environment()?
    };
    let service = Arc::new(Service { role, client: Client::default(), telemetry, slowness: Mutex::default() });
    runtime.block_on(async {
        // A container's first process ignores every signal that it has no handler for.
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let routes = Router::new().route(role.route(), get(handle)).route("/slow", put(slow_down));
        let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, PORT))
            .await
            .with_context(|| format!("cannot listen on port {PORT}"))?
            .tap_io(|stream| drop(stream.set_nodelay(true)));
        tokio::select! {
            result = axum::serve(listener, routes.with_state(service.clone())) => result?,
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        let service = service.clone();
        tokio::task::spawn_blocking(move || service.telemetry.shut_down(LAST_EXPORT)).await?;
        anyhow::Ok(())
    })?;
    runtime.shutdown_background();
    Ok(())
}

async fn slow_down(State(service): State<Arc<Service>>, Query(slowness): Query<Slowness>) {
    *service.slowness.lock().unwrap_or_else(PoisonError::into_inner) = slowness;
}

async fn handle(State(service): State<Arc<Service>>, headers: HeaderMap) -> (StatusCode, String) {
    let visit = service.telemetry.start_visit(service.role, &headers);
    let result = service.visit(&visit).await;
    telemetry::end(&visit, &result);
    match result {
        Ok(()) => (StatusCode::OK, "ok\n".into()),
        Err(error) => (StatusCode::BAD_GATEWAY, format!("{error:#}\n")),
    }
}

impl Service {
    async fn visit(self: &Arc<Self>, visit: &Context) -> Result<()> {
        let slowness = *self.slowness.lock().unwrap_or_else(PoisonError::into_inner);
        compute(self.role.work() + Duration::from_millis(slowness.burn_ms.into()));
        if slowness.sleep_ms > 0 {
            tokio::time::sleep(Duration::from_millis(slowness.sleep_ms.into())).await;
        }
        for step in self.role.steps() {
            let calls: JoinSet<_> = step.iter().map(|&callee| self.clone().call(callee, visit.clone())).collect();
            calls.join_all().await.into_iter().collect::<Result<()>>()?;
        }
        Ok(())
    }

    async fn call(self: Arc<Self>, callee: Role, visit: Context) -> Result<()> {
        let (call, headers) = self.telemetry.start_call(callee, &visit);
        let url = format!("http://{}:{PORT}{}", callee.name(), callee.route());
        let result = self.client.send(Method::GET, &url, headers).await.map(drop);
        telemetry::end(&call, &result);
        result
    }
}

/// Uses `cpus` cores, in pieces that are much shorter than the scheduler's period.
fn compute_steadily(cpus: f64) {
    const INTERVAL: Duration = Duration::from_millis(25);
    let mut last = Instant::now();
    loop {
        std::thread::sleep(INTERVAL);
        // A late turn is made up for, but not a pause, which would end in a burst.
        let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed().min(8 * INTERVAL);
        compute(elapsed.mul_f64(cpus));
    }
}

/// Computes until this thread has had `work` of CPU. The thread's clock stands still while it is throttled, so a
/// quota delays the work and never shrinks it, and the shop has the same size on every processor.
fn compute(work: Duration) {
    let start = ThreadTime::now();
    let mut state = 1_u64;
    while start.elapsed() < work {
        for round in 0..5_000 {
            state = std::hint::black_box(state.rotate_left(5) ^ round).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        }
    }
}
