//! What people type in a configuration file.

use serde_json::Value;

use crate::harness::sidecar::Sidecar;
use crate::harness::{eventually, printed, refusal, trimtab, warning_count};

fn budgets(yaml: &str) -> std::process::Output {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, yaml).unwrap();
    trimtab().args(["budgets", "--format", "json", "--config"]).arg(file.path()).output().unwrap()
}

#[test]
fn quotes_capitals_and_yes_mean_what_they_say() {
    let file = |[alpha, sla, cores, times, group, is_async]: [&str; 6]| {
        let call = format!("{{to: b, multiplier: {times}, group: {group}, async: {is_async}}}");
        let a = format!("{{sla: {sla}, nominal_local: 5ms, min_cpus: {cores}, calls: [{call}]}}");
        printed(budgets(&format!("{{alpha: {alpha}, services: {{a: {a}, b: {{nominal_local: 5ms}}}}}}")))
    };
    assert_eq!(
        file(["'0.4'", "250MS", "\"0.5\"", "'2'", "'1'", "yes"]),
        file(["0.4", "250ms", "0.5", "2", "1", "true"])
    );
    let message = refusal(budgets("alpha: 0.5\nraise_parallel: maybe"));
    assert!(["raise_parallel", "true or false", "line 2"].iter().all(|it| message.contains(it)), "{message}");
}

#[tokio::test]
async fn an_objective_in_minutes_is_questioned_before_any_trace() {
    let yaml = |sla| format!("services: {{a: {{sla: {sla}, nominal_local: 5ms}}}}");
    let warnings = |sla| warning_count(&printed(budgets(&yaml(sla))).parse::<Value>().unwrap(), "long-objective");
    assert_eq!(["250m", "250ms", "2m"].map(warnings), [1, 0, 0]);
    let sidecar = Sidecar::configured("services: {a: {sla: 250m}}", &[]).await;
    sidecar.logs("write 250ms").await;
    let doctor = || String::from_utf8(sidecar.ask(&["doctor", "--format", "json"]).output().unwrap().stdout).unwrap();
    eventually("doctor to say so", async || doctor().contains("write 250ms").then_some(())).await;
}
