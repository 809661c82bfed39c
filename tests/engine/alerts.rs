//! The example rules, on made-up series. `dashboard.rs` has a real Prometheus evaluate them on the shop.

use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{ROOT, Run};

fn case(measured: f64, throttled: f64, alerts: Value) -> Value {
    let (objective, container) = (r#"{job="trimtab",service="api"}"#, r#"{job="trimtab",container="db-1"}"#);
    let series = [
        ("objective_limit_seconds", objective, 0.3),
        ("objective_measured_seconds", objective, measured),
        ("container_ceiling_cores", container, 0.5),
        ("container_need_cores", container, 0.9),
        ("container_throttled_ratio", container, throttled),
    ];
    let series = series.map(
        |(name, labels, value)| json!({"series": format!("trimtab_{name}{labels}"), "values": format!("{value}+0x10")}),
    );
    let expected = json!({"eval_time": "6m", "alertname": "TrimtabMissedAtCeiling", "exp_alerts": alerts});
    json!({"interval": "1m", "input_series": series, "alert_rule_test": [expected]})
}

#[test]
fn a_miss_names_the_container_at_its_ceiling_and_the_limit_that_would_do() {
    let summary = "An objective is missed while db-1 is throttled at its ceiling. A limit of 0.90 cores would do.";
    let alert = json!({"exp_labels": {"job": "trimtab", "container": "db-1"}, "exp_annotations": {"summary": summary}});
    let tests = [case(2.0, 0.8, json!([alert])), case(0.2, 0.8, json!([])), case(2.0, 0.05, json!([]))];
    let file = tempfile::NamedTempFile::new().unwrap();
    let rules = format!("{ROOT}/compose/alerts.yaml");
    std::fs::write(&file, json!({"rule_files": [rules], "tests": tests}).to_string()).unwrap();
    Command::new("promtool").args(["test", "rules"]).arg(file.path()).run().success();
}
