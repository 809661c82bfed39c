//! The JSON of the commands that need no live sidecar.

use crate::harness::facts::{self, of_json};
use crate::harness::{Host, fixture, http, json};

#[test]
fn analyze_keeps_its_fields() {
    facts::assert_kept("analyze", &of_json(&Host::new().report("analyze inputs/traces.json --sla web=100ms")));
}

#[test]
fn simulate_keeps_its_fields() {
    let host = Host::new();
    facts::assert_kept("simulate", &of_json(&host.report("simulate inputs/scenario.yaml")));
    facts::assert_kept("simulate-paper", &of_json(&host.report("simulate inputs/paper.yaml --policy neptune-plus")));
    let comparison = host.report("simulate inputs/scenario.yaml inputs/paper.yaml --policy neptune,neptune-plus");
    facts::assert_kept("simulate-several", &of_json(&comparison));
}

/// A sidecar takes minutes to recommend anything, so the release's answer stands in for it.
#[test]
fn recommend_keeps_its_fields() {
    let answer = fixture("recommendation.json");
    let release = of_json(&json(&answer));
    let sidecar = http::serve(move |request| {
        assert_eq!(request.uri(), "/api/v1/recommendation");
        answer.clone()
    });
    let today = Host::new().report(&format!("recommend --http {sidecar}"));
    facts::include(&of_json(&today), &release).unwrap();
}
