//! From a caller's spans, through the real collector, to the budget of a container that sends none.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use trimtab_backend::Containers;
use trimtab_backend::fake::Fake;
use trimtab_cluster::{AgentRegistry, wire};
use trimtab_collector::live::{Options, Receivers};
use trimtab_core::{Cores, Learnt, PolicyKind, Settings};
use trimtab_daemon::SharedState;
use trimtab_daemon::control::ControlLoop;
use trimtab_daemon::roles::{Coordinator, Sidecar};
use trimtab_graph::Callee;

use crate::harness::{TICK, moment};

const DB: &str = "0123456789abcdef";

fn attributes(pairs: &[(&str, &str)]) -> Value {
    pairs.iter().map(|(key, value)| json!({"key": key, "value": {"stringValue": value}})).collect()
}

/// A request to `api` that has just ended, with a query as psycopg2 reports it and a command as redis-py does.
fn request(trace: u32, now: Duration) -> String {
    let span = |id: u8, name: &str, [start, end]: [u64; 2], pairs: &[(&str, &str)]| {
        let time = |ms| (now - Duration::from_millis(100 - ms)).as_nanos().to_string();
        let (kind, parent) = if id == 1 { (2, String::new()) } else { (3, format!("{:016x}", 1)) };
        json!({
            "traceId": format!("{trace:032x}"), "spanId": format!("{id:016x}"), "parentSpanId": parent, "kind": kind,
            "name": name, "startTimeUnixNano": time(start), "endTimeUnixNano": time(end), "attributes": attributes(pairs),
        })
    };
    let spans = [
        span(1, "GET /orders", [0, 50], &[]),
        span(2, "SELECT", [5, 35], &[("db.system", "postgresql"), ("net.peer.name", "pg")]),
        span(3, "GET", [40, 42], &[("db.system", "redis"), ("net.peer.name", "localhost")]),
    ];
    let resource = json!({"attributes": attributes(&[("service.name", "api")])});
    json!({"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": spans}]}]}).to_string()
}

async fn export(to: SocketAddr, body: String) {
    let head = "POST /v1/traces HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Type: application/json";
    let (mut stream, mut answer) = (TcpStream::connect(to).await.unwrap(), String::new());
    stream.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).await.unwrap();
    stream.read_to_string(&mut answer).await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 200"), "{answer}");
}

async fn collector() -> (Receivers, SocketAddr) {
    let bind = async || TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (grpc, http) = (bind().await, bind().await);
    let address = http.local_addr().unwrap();
    let options = Options {
        settings: trimtab_collector::Settings { settle: Duration::from_millis(100), ..Default::default() },
        max_request_bytes: 1 << 20,
        cors_origins: Vec::new(),
        forward: None,
        access: Default::default(),
        max_connections: 16,
    };
    (Receivers::start(grpc, http, options).unwrap(), address)
}

#[tokio::test]
async fn a_database_gets_a_budget_and_an_objective_from_the_spans_of_its_caller() {
    let engine = Fake::new("untraced".parse().unwrap(), Cores(8.0));
    engine.add("api", Some(1.0), &[("trimtab.enable", "true"), ("trimtab.sla", "300ms")]);
    engine.add(DB, Some(1.0), &[("trimtab.enable", "true"), ("trimtab.sla", "100ms")]);
    engine.add("cache", Some(1.0), &[("trimtab.enable", "true"), ("trimtab.service", "redis")]);
    engine.edit(DB, |workload| {
        workload.compose_service = Some("db".into());
        workload.addresses.add("back", ["db", "pg"]);
    });
    let containers = Containers::observe(engine);
    containers.watch().await.unwrap();

    let (receivers, address) = collector().await;
    let state = Arc::new(SharedState::default());
    let role = Sidecar::new(PolicyKind::Trim, true, Arc::new(receivers.reader()), Some(containers)).unwrap();
    let mut control = ControlLoop::new(role, state.clone(), Settings::default(), Learnt::default());

    let is_measured = || {
        let report = state.services.read();
        let has_budget = |name| report.services.iter().any(|it| &*it.name == name && it.budget_ms.is_some());
        has_budget("db") && has_budget("redis") && report.objectives().iter().all(|it| it.measured_ms.is_some())
    };
    for tick in 1.. {
        let now = moment(TICK * tick);
        export(address, request(tick, now.wall.0)).await;
        control.tick(now);
        if is_measured() {
            break;
        }
        assert!(tick < 2_000, "{}", json!(*state.services.read()));
        tokio::time::sleep(Duration::from_millis(10)).await;
    }

    let report = state.services.read();
    assert_eq!(report.services.iter().map(|it| &*it.name).collect::<Vec<_>>(), ["api", "db", "redis"]);
    let db = &report.services[1];
    assert!(db.containers[0].traffic.identified && (db.measured_ms.unwrap() - 30.0).abs() < 3.0, "{}", json!(db));
    assert!(receivers.graph().edges.iter().all(|edge| matches!(edge.to, Callee::Operation(_))));
}

#[tokio::test]
async fn a_coordinator_finds_the_database_at_the_address_that_its_agent_reports() {
    let ((receivers, address), registry) = (collector().await, Arc::new(AgentRegistry::new("shop".into())));
    let role = Coordinator::new("shop".into(), registry.clone(), Arc::new(receivers.reader())).unwrap();
    let mut control = ControlLoop::new(role, Arc::default(), Settings::default(), Learnt::default());
    let container = wire::Container {
        id: DB.into(),
        presumed_service: "db".into(),
        objective: Some("100ms".into()),
        reading: Some(wire::Reading { demand: 0.2, ..Default::default() }),
        state: wire::State { quota_cpus: 0.3, max_cpus: 4.0, ..Default::default() },
        ..Default::default()
    };
    let networks = vec![wire::Network { name: "back".into(), addresses: vec!["pg".into()] }];
    let report = wire::Report {
        node: wire::Node { id: "n1".into(), cores: 8.0, stack: "shop".into(), ..Default::default() },
        containers: vec![container],
        listings: vec![wire::Listing { id: DB.into(), service: "db".into(), networks, ..Default::default() }],
        ..Default::default()
    };

    for tick in 1.. {
        let now = moment(TICK * tick);
        export(address, request(tick, now.wall.0)).await;
        let answer = registry.receive(now, report.clone()).unwrap();
        if answer.budgets.iter().any(|budget| budget.is_traced && budget.set_point.is_some()) {
            break;
        }
        control.tick(now);
        assert!(tick < 2_000, "{answer:?}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
