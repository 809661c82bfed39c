//! Configuration files, and the profile that is one.

use serde_json::{Value, json};

use crate::harness::engine::Engine;
use crate::harness::facts::{self, of_json};
use crate::harness::{Host, equal, eventually, fixture, http, json, named, traffic, yaml};

fn figures(report: &Value, field: &str, services: &[&str]) -> Vec<f64> {
    let figure = |name: &&str| named(&report["services"], name)[field].as_f64().unwrap();
    services.iter().map(figure).map(|ms| (ms * 1e3).round() / 1e3).collect()
}

#[test]
fn a_file_with_every_key_is_read() {
    let host = Host::new();
    facts::assert_kept("budgets", &of_json(&host.report("budgets --config inputs/configuration.yaml")));

    let _engine = Engine::start(&host);
    let _sidecar = host.serve("run --project shop --config inputs/configuration.yaml");
    eventually(|| {
        let report = json(&host.get("/api/v1/services"));
        let web = named(&report["services"], "web");
        let seen = json!([web["objective"], web["containers"][0]["min_cpus"], web["containers"][0]["max_cpus"]]);
        equal(seen, json!(["p99:300ms", 0.2, 0.8]))
    });
}

/// The paper fixes these figures, so no better law changes them.
#[test]
fn the_papers_example_keeps_its_set_points() {
    let report = Host::new().report("budgets --config inputs/worked-example.yaml --policy neptune-plus");
    assert_eq!(figures(&report, "local_set_point_ms", &["f1", "f2", "f3", "f4", "f5"]), [21.0, 3.0, 6.0, 6.0, 9.0]);
}

#[test]
fn the_releases_profile_is_read() {
    let host = Host::new();
    host.install("profile.yaml");
    let report = host.report("budgets --config profile.yaml");
    assert_eq!(figures(&report, "local_ms", &["web", "basket"]), [8.0, 6.0]);
    assert_eq!(figures(&report, "wait_ms", &["web", "basket"]), [0.0, 2.0]);
    assert_eq!(named(&report["operations"], "GET /")["response_ms"], 20.0);
}

#[test]
fn profile_writes_the_releases_keys() {
    let host = Host::new();
    let (_engine, otlp) = (Engine::start(&host), host.otlp.clone());
    let application = http::serve(move |_| traffic::post(&otlp, traffic::export(1)).unwrap().body);
    let today = host.stdout(&format!("profile http://{application}/ --project shop --warm-up 1 --requests 5"));
    facts::include(&of_json(&yaml(&today)), &of_json(&yaml(&fixture("profile.yaml")))).unwrap();
}
