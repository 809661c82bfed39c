//! Each label of a container, by its effect. The labels are in `fixtures/inputs/engine.json`.

use serde_json::json;

use crate::harness::engine::Engine;
use crate::harness::{Host, equal, eventually, json, named};

#[test]
fn every_label_keeps_its_meaning() {
    for scope in ["--project", "--stack"] {
        let host = Host::new();
        let _engine = Engine::start(&host);
        let _sidecar = host.serve(&format!("run {scope} shop"));
        let expected = json!({
            "enable": ["shop-web-1", "shop-gateway-1"],
            "sla": ["p95:200ms", "mean:100ms"],
            "service": "shop-cart-1",
            "min-cpus": 0.1,
            "max-cpus": 0.9,
            "best-effort": "shop-batch-1",
        });
        eventually(|| {
            let report = json(&host.get("/api/v1/services"));
            let service = |name| named(&report["services"], name);
            let container = |name| &service(name)["containers"][0];
            let seen = json!({
                "enable": [container("web")["name"], named(&report["unmanaged"], "shop-gateway-1")["name"]],
                "sla": [service("web")["objective"], service("basket")["objective"]],
                "service": container("basket")["name"],
                "min-cpus": container("web")["min_cpus"],
                "max-cpus": container("web")["max_cpus"],
                "best-effort": container("batch")["name"],
            });
            equal(seen, expected.clone())
        });
    }
}
