//! More names than the graph has room for.

use serde_json::Value;

use crate::harness::sidecar::{PROTOBUF, Sidecar};
use crate::harness::spans::{SERVER, protobuf, span};
use crate::harness::{eventually, list};

/// Under the least cap there is room for 262 services.
const LEAST_CAP: [&str; 2] = ["--max-memory", "128MiB"];

fn has_service(graph: &Value, name: &str) -> bool {
    list(&graph["services"]).iter().any(|service| service["name"] == name)
}

async fn visit(sidecar: &Sidecar, services: impl IntoIterator<Item = String>, first_trace: u128) {
    let one = |(service, trace): (String, u128)| span(1, 0, &service, "GET /", SERVER, [0, 9]).of(trace);
    let spans: Vec<_> = services.into_iter().zip(first_trace..).map(one).collect();
    assert_eq!(sidecar.post("traces", &[PROTOBUF], protobuf(&spans)).await.status, 200);
}

#[tokio::test]
async fn a_full_cap_admits_a_declared_service_at_once_and_others_when_old_names_are_idle() {
    let sidecar = Sidecar::configured("services: {api: {sla: 1s}}", &LEAST_CAP).await;
    visit(&sidecar, (0..300).map(|at| format!("old{at}")), 1).await;
    sidecar.graph_when(|graph| graph["traces"] == 300).await;
    let said = sidecar.ask(&["doctor", "--format", "json"]).output().unwrap().stdout;
    assert!(String::from_utf8_lossy(&said).contains("The cap on names has been full"));

    visit(&sidecar, ["api".into()], 1000).await;
    assert!(has_service(&sidecar.graph_when(|graph| graph["traces"] == 301).await, "api"));

    let mut sent = 301;
    let graph = eventually("room for a new service", async || {
        sent += 1;
        visit(&sidecar, ["new".into()], 1000 + u128::from(sent)).await;
        Some(sidecar.graph_when(|graph| graph["traces"] == sent).await).filter(|graph| has_service(graph, "new"))
    })
    .await;
    assert_eq!(list(&graph["services"]).iter().filter_map(|it| it["visits"].as_u64()).sum::<u64>(), sent);
    assert!(has_service(&graph, "api"));
}
